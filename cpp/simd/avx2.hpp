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

WALSHKDE_INLINE Bytes nibble_probe(std::size_t offset) {
  const auto* row = reinterpret_cast<const __m128i*>(kNibbleDistances.of + offset);
  return bit_cast<Bytes>(_mm256_broadcastsi128_si256(_mm_load_si128(row)));
}

WALSHKDE_INLINE Bytes nibble_distances(Bytes probe, Bytes nibbles) {
  return bit_cast<Bytes>(_mm256_shuffle_epi8(bit_cast<__m256i>(probe), bit_cast<__m256i>(nibbles)));
}

WALSHKDE_INLINE Shorts multiply_high(Shorts a, Shorts b) {
  return bit_cast<Shorts>(_mm256_mulhi_epu16(bit_cast<__m256i>(a), bit_cast<__m256i>(b)));
}

}  // namespace walshkde
