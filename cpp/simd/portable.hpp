// Compiler vectors of 128 bits: SSE2 on x86-64, NEON on aarch64, scalar code elsewhere.
#pragma once

#include <cstddef>

#ifdef __ARM_NEON
#include <arm_neon.h>
#endif

namespace walshkde {
static constexpr std::size_t kVectorBytes = 16;
static constexpr std::size_t kRegisters = 16;
}  // namespace walshkde

#include "simd/vector.hpp"

namespace walshkde {

WALSHKDE_INLINE Reals maximum(Reals a, Reals b) { return a > b ? a : b; }

WALSHKDE_INLINE bool any_greater(Reals a, Reals b) {
  const auto greater = a > b;
  return (greater[0] | greater[1]) != 0;
}

// Adds lane i of `term` where bit i of `bits` is set. Higher bits are ignored.
WALSHKDE_INLINE Reals add_where(Reals sum, std::uint64_t bits, Reals term) {
  return sum + bit_cast<Reals>(bit_cast<Words>(term) & load(kLaneMasks.of[bits & 3U]));
}

// Whatever nibble_distances needs to know of one query nibble, given 16 times that nibble.
WALSHKDE_INLINE Bytes nibble_probe(std::size_t offset) {
  return splat(static_cast<std::uint8_t>(offset / 16));
}

// For each byte, which holds a nibble, the number of bits in which it differs from the query's.
WALSHKDE_INLINE Bytes nibble_distances(Bytes probe, Bytes nibbles) {
#ifdef __ARM_NEON
  return bit_cast<Bytes>(vcntq_u8(bit_cast<uint8x16_t>(probe ^ nibbles)));
#else
  const auto differing = bit_cast<Shorts>(probe ^ nibbles);
  const Shorts pairs = differing - (differing >> 1U & 0x0505U);
  return bit_cast<Bytes>((pairs & 0x0303U) + (pairs >> 2U & 0x0303U));
#endif
}

// The upper half of each 32-bit product.
WALSHKDE_INLINE Shorts multiply_high(Shorts a, Shorts b) {
  Shorts high;
  for (std::size_t i = 0; i < kWidth<std::uint16_t>; ++i) {
    high[i] = static_cast<std::uint16_t>(std::uint32_t{a[i]} * b[i] >> 16U);
  }
  return high;
}

}  // namespace walshkde
