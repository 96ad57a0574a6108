// The real features of the logistic conditionals, in single precision.
#pragma once

#include "core/backend/backend.hpp"
#include "core/backend/micro_kernels/columns.hpp"
#include "simd/vector.hpp"

namespace walshkde::features {

// As log_of_ratio in exponential.hpp.
WALSHKDE_INLINE Singles log_of_ratio(Singles above, Singles below) {
  const auto mantissa = [](Singles x) {
    return bit_cast<Singles>((bit_cast<SingleMasks>(x) & 0x7fffff) | (127 << 23));
  };
  const SingleMasks octaves =
      (bit_cast<SingleMasks>(above) >> 23) - (bit_cast<SingleMasks>(below) >> 23);
  const Singles x = (mantissa(above) - mantissa(below)) / (mantissa(above) + mantissa(below));
  Singles series{};
  WALSHKDE_UNROLL
  for (int power = 13; power > 0; power -= 2) {
    series = series * (x * x) + 2.0F / static_cast<float>(power);
  }
  return __builtin_convertvector(octaves, Singles) * 0.69314718F + series * x;
}

WALSHKDE_INLINE Singles smaller(Singles a, Singles b) { return a < b ? a : b; }
WALSHKDE_INLINE Singles larger(Singles a, Singles b) { return a > b ? a : b; }

// Halving the exponent gives a guess, and Newton's method the rest.
WALSHKDE_INLINE Singles inverse_root(Singles x) {
  auto root = bit_cast<Singles>(0x5f3759df - (bit_cast<SingleMasks>(x) >> 1));
  for (int step = 0; step < 3; ++step) root *= 1.5F - 0.5F * x * root * root;
  return root;
}

// For `count` rows from `row` on. The formulas are those of _tuning/conditionals/pooled.py.
WALSHKDE_INLINE void of_rows(const PooledTarget& target, std::size_t row, std::size_t count) {
  const auto read = [&](const float* from) {
    Singles values{};
    __builtin_memcpy(&values, from + row, count * sizeof(float));
    return values;
  };
  const auto write = [&](std::size_t feature, Singles values) {
    if (feature >= target.features) return;
    __builtin_memcpy(target.out + feature * target.rows + row, &values, count * sizeof(float));
  };
  constexpr auto kMixed = static_cast<float>(kSmoothing);
  const Singles removed = read(target.removed);
  const Singles own = where_set(target.values[row / 64], row % 64, removed);
  const Singles ones = larger(target.ones - own, Singles{});
  const Singles zeros = larger(target.zeros - (removed - own), Singles{});
  const Singles total = ones + zeros + 1.0F;
  const Singles of_one = larger((ones + 0.5F) / total, splat(1e-7F));
  const Singles of_zero = larger((zeros + 0.5F) / total, splat(1e-7F));
  const Singles rarity = inverse_root(1.0F + smaller(ones, zeros));
  const auto weight = [&](std::size_t i) { return target.weights[i] + rarity * target.slopes[i]; };

  const Singles log_odds = log_of_ratio(of_one, of_zero);
  Singles pooled = weight(0) * (of_one - of_zero) + weight(1) * log_odds;
  for (std::size_t k = 0; k < target.kernels; ++k) {
    const Singles share = read(target.shares + k * target.rows);
    const Singles in_odds = log_of_ratio(share * (1 - kMixed) + kMixed * of_one,
                                         (1.0F - share) * (1 - kMixed) + kMixed * of_zero) -
                            log_odds;
    const Singles in_chance = 4.0F * (share - of_one);
    pooled += weight(2 + k) * in_odds + weight(2 + target.kernels + k) * in_chance;
    write(1 + k, in_odds);
    write(1 + target.kernels + k, in_chance);
  }
  write(0, pooled);
}

static void pooled(const PooledTarget& target) {
  std::size_t row = 0;
  for (; row + kSingles <= target.rows; row += kSingles) of_rows(target, row, kSingles);
  if (row < target.rows) of_rows(target, row, target.rows - row);
}

}  // namespace walshkde::features
