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

WALSHKDE_INLINE Bytes nibble_probe(std::size_t offset) {
  const auto* row = reinterpret_cast<const __m128i*>(kNibbleDistances.of + offset);
  return bit_cast<Bytes>(_mm512_maskz_broadcast_i32x4(0xffff, _mm_load_si128(row)));
}

WALSHKDE_INLINE Bytes nibble_distances(Bytes probe, Bytes nibbles) {
  return bit_cast<Bytes>(_mm512_shuffle_epi8(bit_cast<__m512i>(probe), bit_cast<__m512i>(nibbles)));
}

WALSHKDE_INLINE Shorts multiply_high(Shorts a, Shorts b) {
  return bit_cast<Shorts>(_mm512_mulhi_epu16(bit_cast<__m512i>(a), bit_cast<__m512i>(b)));
}

}  // namespace walshkde
