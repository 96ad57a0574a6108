// Products of a regression's columns with single-precision vectors, 64 rows to a word.
#pragma once

#include "core/backend/backend.hpp"
#include "simd/vector.hpp"

namespace walshkde {

using Singles = Vector<float>;
using SingleMasks = Vector<std::int32_t>;
static constexpr std::size_t kSingles = kWidth<float>;

template <std::size_t... kLane>
WALSHKDE_INLINE SingleMasks lane_bits(std::size_t first, std::index_sequence<kLane...> /*lanes*/) {
  return SingleMasks{static_cast<std::int32_t>(1U << (first + kLane))...};
}

// `value` in the lanes whose bit is set, counting from bit `first` of the word, and else 0.
WALSHKDE_INLINE Singles where_set(std::uint64_t word, std::size_t first, Singles value) {
  const SingleMasks bits = lane_bits(first % 32, std::make_index_sequence<kSingles>{});
  const SingleMasks half = splat(static_cast<std::int32_t>(word >> first / 32 * 32));
  return bit_cast<Singles>(((half & bits) == bits) & bit_cast<SingleMasks>(value));
}

// visit(row, part, amount * column) for each vector of rows. `part` counts vectors within a word.
template <class Visit>
WALSHKDE_INLINE void for_each_vector(BitColumn column, float amount, Visit visit) {
  const Singles one = splat(amount);
  const Singles gap = splat(amount * column.fill);
  const auto for_each = [&](auto cells) {
    for (std::size_t word = 0; word < column.words; ++word) {
      WALSHKDE_UNROLL
      for (std::size_t bit = 0; bit < 64; bit += kSingles) {
        visit(64 * word + bit, bit / kSingles, cells(word, bit));
      }
    }
  };
  // A branch inside the loop would make the compiler spill the caller's sums.
  if (column.gaps == nullptr) {
    for_each(
        [&](std::size_t word, std::size_t bit) { return where_set(column.ones[word], bit, one); });
  } else {
    for_each([&](std::size_t word, std::size_t bit) {
      return where_set(column.ones[word], bit, one) + where_set(column.gaps[word], bit, gap);
    });
  }
}

WALSHKDE_INLINE double total_of(const Singles (&sums)[4]) {
  const Singles all = (sums[0] + sums[1]) + (sums[2] + sums[3]);
  double total = 0;
  for (std::size_t lane = 0; lane < kSingles; ++lane) total += all[lane];
  return total;
}

static double dot(const float* a, const float* b, std::size_t words) {
  Singles sums[4] = {};
  for (std::size_t row = 0; row < 64 * words; row += 4 * kSingles) {
    WALSHKDE_UNROLL
    for (std::size_t part = 0; part < 4; ++part) {
      sums[part] += load(a + row + part * kSingles) * load(b + row + part * kSingles);
    }
  }
  return total_of(sums);
}

static void add_scaled(float amount, const float* a, std::size_t words, float* out) {
  for (std::size_t row = 0; row < 64 * words; row += kSingles) {
    store(out + row, load(out + row) + amount * load(a + row));
  }
}

static double dot_bits(BitColumn column, const float* values) {
  Singles sums[4] = {};
  for_each_vector(column, 1, [&](std::size_t row, std::size_t part, Singles cells) {
    sums[part % 4] += cells * load(values + row);
  });
  return total_of(sums);
}

static void add_scaled_bits(float amount, BitColumn column, const float* values, float* out) {
  for_each_vector(column, amount, [&](std::size_t row, std::size_t /*part*/, Singles cells) {
    store(out + row, load(out + row) + cells * load(values + row));
  });
}

}  // namespace walshkde
