// AVX2 with FMA. portable.hpp says what each function does.
#pragma once

#include <immintrin.h>

#include <cstddef>

namespace walshkde {
static constexpr std::size_t kVectorBytes = 32;
static constexpr std::size_t kRegisters = 16;
}  // namespace walshkde

#include "simd/vector.hpp"

namespace walshkde {

WALSHKDE_INLINE Reals maximum(Reals a, Reals b) { return _mm256_max_pd(a, b); }

WALSHKDE_INLINE bool any_greater(Reals a, Reals b) {
  return _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_GT_OQ)) != 0;
}

WALSHKDE_INLINE Reals add_where(Reals sum, std::uint64_t bits, Reals term) {
  return sum + _mm256_and_pd(term, bit_cast<Reals>(load(kLaneMasks.of[bits & 15U])));
}

WALSHKDE_INLINE Words carry_save_add(Words& sum, Words a, Words b) {
  const Words one = a ^ b;
  const Words carry = (a & b) | (one & sum);
  sum ^= one;
  return carry;
}

}  // namespace walshkde
