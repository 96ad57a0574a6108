// Vector exp and log1p, to about one unit in the last place.
#pragma once

#include "simd/vector.hpp"

namespace walshkde {

// For x in [-700, 700].
WALSHKDE_INLINE Reals exponential(Reals x) {
  // Adding this rounds to an integer, which then stands in the low bits.
  constexpr double kRounder = 0x1.8p52;
  constexpr double kLog2E = 1.4426950408889634;
  constexpr double kLn2High = 0x1.62e42fee00000p-1;
  constexpr double kLn2Low = 0x1.a39ef35793c76p-33;
  constexpr double kTaylor[] = {1. / 39916800, 1. / 3628800, 1. / 362880, 1. / 40320,
                                1. / 5040,     1. / 720,     1. / 120,    1. / 24,
                                1. / 6,        1. / 2,       1.,          1.};
  const Reals rounded = x * kLog2E + kRounder;
  const Reals octaves = rounded - kRounder;
  const Reals rest = x - octaves * kLn2High - octaves * kLn2Low;
  Reals series = splat(1. / 479001600);
  WALSHKDE_UNROLL
  for (const double coefficient : kTaylor) series = series * rest + coefficient;
  return bit_cast<Reals>(bit_cast<Words>(series) + (bit_cast<Words>(rounded) << 52U));
}

// For x in [0, 1], as 2 atanh(x / (2 + x)).
WALSHKDE_INLINE Reals log_one_plus(Reals x) {
  const Reals ratio = x / (x + 2.0);
  Reals series{};
  WALSHKDE_UNROLL
  for (int power = 31; power > 0; power -= 2) series = series * (ratio * ratio) + 2.0 / power;
  return series * ratio;
}

}  // namespace walshkde
