// AVX-512 F, BW, DQ and VL. portable.hpp says what each function does.
#pragma once

#include <immintrin.h>

#include <cstddef>

namespace walshkde {
static constexpr std::size_t kVectorBytes = 64;
static constexpr std::size_t kRegisters = 32;
}  // namespace walshkde

#include "simd/vector.hpp"

namespace walshkde {

WALSHKDE_INLINE Reals maximum(Reals a, Reals b) { return _mm512_maskz_max_pd(0xff, a, b); }

WALSHKDE_INLINE bool any_greater(Reals a, Reals b) {
  return _mm512_cmp_pd_mask(a, b, _CMP_GT_OQ) != 0;
}

WALSHKDE_INLINE Reals add_where(Reals sum, std::uint64_t bits, Reals term) {
  return _mm512_mask_add_pd(sum, static_cast<__mmask8>(bits), sum, term);
}

WALSHKDE_INLINE Words carry_save_add(Words& sum, Words a, Words b) {
  keep_in_register(b);
  const auto x = bit_cast<__m512i>(a);
  const auto y = bit_cast<__m512i>(b);
  const __m512i parity = _mm512_ternarylogic_epi64(bit_cast<__m512i>(sum), x, y, 0x96);
  sum = bit_cast<Words>(parity);
  // From the new sum, so that no operand needs a copy: x if it equals y, else not the parity.
  return bit_cast<Words>(_mm512_ternarylogic_epi64(x, y, parity, 0xd4));
}

}  // namespace walshkde
