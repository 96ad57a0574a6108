// Vector exp and logarithms, to a few units in the last place, and a rough exp for tuning.
#pragma once

#include "simd/vector.hpp"

namespace walshkde {

// Cody-Waite range reduction, then a polynomial.
// For x in [-700, 700]; other lanes get a value with no meaning.
WALSHKDE_INLINE Reals exponential(Reals x) {
  // Adding this rounds to an integer, which then stands in the low bits.
  constexpr double kRounder = 0x1.8p52;
  constexpr double kLog2E = 1.4426950408889634;
  constexpr double kLn2High = 0x1.62e42fee00000p-1;
  constexpr double kLn2Low = 0x1.a39ef35793c76p-33;
  // The Chebyshev fit of (exp(r) - 1) / r for |r| <= ln(2) / 2, highest power first.
  constexpr double kSeries[] = {
      2.7620085455018414e-07, 2.763265216957956e-06, 2.4801521302241082e-05, 0.00019841190623382567,
      0.001388888891720967,   0.008333333367327151,  0.041666666666624136,   0.16666666666615615,
      0.5000000000000001,     1.0000000000000013};
  const Reals rounded = x * kLog2E + kRounder;
  const Reals octaves = rounded - kRounder;
  const Reals rest = x - octaves * kLn2High - octaves * kLn2Low;
  Reals series = splat(kSeries[0]);
  WALSHKDE_UNROLL
  for (std::size_t i = 1; i < 10; ++i) series = series * rest + kSeries[i];
  series = series * rest + 1.0;
  return bit_cast<Reals>(bit_cast<Words>(series) + (bit_cast<Words>(rounded) << 52U));
}

// Schraudolph's method, for x <= 0 and to within 0.4%: x / ln 2 in fixed point is nearly the bits
// of the result, and a parabola corrects the fraction. Below -50 it gives exp(-50). No product is
// followed by a floating-point sum, so fused multiply-adds cannot change a bit.
WALSHKDE_INLINE Vector<float> rough_exponential(Vector<float> x) {
  using Ints = Vector<std::int32_t>;
  constexpr float kOne = 0x1p23F;
  const Vector<float> least = splat(-50.0F);
  const Ints fixed = __builtin_convertvector((x > least ? x : least) * (kOne * 1.442695F), Ints);
  const auto fraction = __builtin_convertvector(fixed & 0x7fffff, Vector<float>);
  const Ints bend = __builtin_convertvector(fraction * (kOne - fraction) * (0.34F / kOne), Ints);
  return bit_cast<Vector<float>>(fixed - bend + (127 << 23));
}

// For |x| <= 1/3. The series is split in four, so that the products need not wait for each other.
WALSHKDE_INLINE Reals twice_atanh(Reals x) {
  const Reals square = x * x;
  const Reals fourth = square * square;
  const Reals eighth = fourth * fourth;
  const auto part = [&](int power) {
    Reals sum = splat(2.0 / (power + 24));
    WALSHKDE_UNROLL
    for (int more = 16; more >= 0; more -= 8) sum = sum * eighth + 2.0 / (power + more);
    return sum;
  };
  return ((part(7) * square + part(5)) * fourth + (part(3) * square + part(1))) * x;
}

// For x in [0, 1].
WALSHKDE_INLINE Reals log_one_plus(Reals x) { return twice_atanh(x / (x + 2.0)); }

// For positive normal numbers: the difference of their exponents, and 2 atanh((a - b) / (a + b)) of
// their mantissas.
WALSHKDE_INLINE Reals log_of_ratio(Reals above, Reals below) {
  constexpr double kLn2 = 0.6931471805599453;
  const auto mantissa = [](Reals x) {
    return bit_cast<Reals>((bit_cast<Words>(x) << 12U >> 12U) | bit_cast<Words>(splat(1.0)));
  };
  // The low bits of 2^52 count whole numbers.
  const auto exponent = [](Reals x) {
    return bit_cast<Reals>((bit_cast<Words>(x) >> 52U) | bit_cast<Words>(splat(0x1p52)));
  };
  const Reals ratio = (mantissa(above) - mantissa(below)) / (mantissa(above) + mantissa(below));
  return (exponent(above) - exponent(below)) * kLn2 + twice_atanh(ratio);
}

}  // namespace walshkde
