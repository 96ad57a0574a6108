// Bit-sliced counters: plane p holds bit p of the count of every row, so that each operation serves
// a whole vector of rows. hamming/adder_schedule.hpp says what is added to what.
#pragma once

#include "core/backend/backend.hpp"
#include "simd/vector.hpp"

namespace walshkde {

static constexpr std::size_t kPartWords = kWidth<std::uint64_t>;
static constexpr std::size_t kPlaneParts = kPlaneWords / kPartWords;

// Adds 2^kDepth planes to a count of kDepth bits, and returns what it carries out. This is the
// Harley-Seal tree of carry-save adders (CSA): each takes three planes of one worth, and gives
// their sum bit and a carry of twice the worth. For kDepth = 2, planes a to d and a count that
// starts at 0:
//
//                                     row  0 1 2 3
//   a                                      1 1 0 1
//   b                                      1 0 0 1
//   CSA(count[0], a, b)           count[0] 0 1 0 0    first  1 0 0 1
//   c                                      1 1 0 0
//   d                                      1 1 1 0
//   CSA(count[0], c, d)           count[0] 0 1 1 0    second 1 1 0 0
//   CSA(count[1], first, second)  count[1] 0 1 0 1    carry  1 0 0 0
//   count[0] + 2 count[1] + 4 carry        4 3 1 2
template <unsigned kDepth>
WALSHKDE_INLINE Words carry_of(const std::uint64_t* planes, const std::uint16_t* listed,
                               Words* count) {
  if constexpr (kDepth == 0) {
    return load(planes + *listed);
  } else {
    const Words first = carry_of<kDepth - 1>(planes, listed, count);
    const Words second = carry_of<kDepth - 1>(planes, listed + (1U << (kDepth - 1)), count);
    return carry_save_add(count[kDepth - 1], first, second);
  }
}

// Follows one list of the schedule, and moves `schedule` and `carries` past it.
template <unsigned kDepth>
WALSHKDE_INLINE void add_listed(const std::uint64_t* planes, const std::uint16_t*& schedule,
                                std::uint64_t* count, std::uint64_t*& carries) {
  Words bits[kPlaneParts][kDepth];
  WALSHKDE_UNROLL
  for (std::size_t i = 0; i < kPlaneParts * kDepth; ++i) {
    bits[i % kPlaneParts][i / kPlaneParts] = load(count + i * kPartWords);
  }
  for (std::size_t groups = *schedule++; groups > 0; --groups) {
    Words carry[kPlaneParts];
    WALSHKDE_UNROLL
    for (std::size_t part = 0; part < kPlaneParts; ++part) {
      carry[part] = carry_of<kDepth>(planes + part * kPartWords, schedule, bits[part]);
    }
    WALSHKDE_UNROLL
    for (std::size_t part = 0; part < kPlaneParts; ++part) {
      store(carries + part * kPartWords, carry[part]);
    }
    __builtin_prefetch(schedule + 128);
    schedule += 1U << kDepth;
    carries += kPlaneWords;
  }
  WALSHKDE_UNROLL
  for (std::size_t i = 0; i < kPlaneParts * kDepth; ++i) {
    store(count + i * kPartWords, bits[i % kPlaneParts][i / kPlaneParts]);
  }
}

WALSHKDE_INLINE void clear_planes(std::uint64_t* planes, std::size_t count) {
  for (std::size_t word = 0; word < count * kPlaneWords; word += kPartWords) {
    Words zero{};
    keep_in_register(zero);  // Or the loop would become a call to memset.
    store(planes + word, zero);
  }
}

// Undoes the bit-slicing, by a 16 x 16 bit transpose in each lane.
// Bit v of a lane of bits[p] becomes bit p of that lane of bits[v].
WALSHKDE_INLINE void transpose_lanes(Shorts* bits) {
  WALSHKDE_UNROLL
  for (unsigned stage = 0; stage < 4; ++stage) {
    const unsigned half = 1U << stage;
    const Shorts kept = splat(static_cast<std::uint16_t>(0xffffU / ((1U << half) + 1)));
    WALSHKDE_UNROLL
    for (unsigned low = 0; low < 16; ++low) {
      if ((low & half) != 0) continue;
      const Shorts swapped = (bits[low] >> half ^ bits[low + half]) & kept;
      bits[low] ^= swapped << half;
      bits[low + half] ^= swapped;
    }
  }
}

static void subtract_overlaps(const std::uint64_t* columns, const std::uint16_t* schedule,
                              unsigned shift, std::uint64_t* scratch, std::uint16_t* distances) {
  const unsigned levels = *schedule++;
  if (levels <= shift) return;
  alignas(64) std::uint64_t total[(kMostLevels + kLevelDepth) * kPlaneWords];
  clear_planes(total, levels + kLevelDepth);
  clear_planes(scratch, 1 + kColumnDepth);
  std::uint64_t* carries = scratch + (1 + kColumnDepth) * kPlaneWords;
  add_listed<kColumnDepth>(columns, schedule, scratch + kPlaneWords, carries);
  for (unsigned level = 0; level < levels; ++level) {
    add_listed<kLevelDepth>(scratch, schedule, total + level * kPlaneWords, carries);
  }

  for (std::size_t part = 0; part < kPlaneParts; ++part) {
    // Plane p goes to bit p + 1, which doubles the overlap.
    Shorts twice[16] = {};
    WALSHKDE_UNROLL
    for (unsigned bit = 1; bit < 16; ++bit) {
      const std::size_t plane = shift + bit - 1;
      if (plane >= levels) continue;
      twice[bit] = bit_cast<Shorts>(load(total + plane * kPlaneWords + part * kPartWords));
    }
    transpose_lanes(twice);
    WALSHKDE_UNROLL
    for (std::size_t v = 0; v < 16; ++v) {
      std::uint16_t* target = distances + v * kScanRows / 16 + part * kWidth<std::uint16_t>;
      store(target, load(target) - twice[v]);
    }
  }
}

}  // namespace walshkde
