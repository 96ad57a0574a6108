// Walsh-Hadamard butterflies of radix 2^k: as many stages at a time as the registers hold.
#pragma once

#ifdef __AVX2__
#include <immintrin.h>
#endif

#include "core/backend/backend.hpp"
#include "simd/vector.hpp"

namespace walshkde {

static constexpr unsigned kRegisterStages = kRegisters >= 32 ? 4 : 3;
// The fewest passes that a block of the second cache level takes. They share its lookahead.
static constexpr std::size_t kPassesABlock = kRegisters >= 32 ? 3 : 4;
static constexpr std::size_t kCacheLineBytes = 64;

template <unsigned kStages, class V>
WALSHKDE_INLINE void mix_across(V* values) {
  WALSHKDE_UNROLL
  for (unsigned stage = 0; stage < kStages; ++stage) {
    WALSHKDE_UNROLL
    for (unsigned low = 0; low < 1U << kStages; ++low) {
      const unsigned high = low | 1U << stage;
      if (high == low) continue;
      const V sum = values[low] + values[high];
      values[high] = values[low] - values[high];
      values[low] = sum;
    }
  }
}

// Lane i receives lane i ^ kDistance.
template <class T, std::size_t kDistance, class Lanes>
WALSHKDE_INLINE Vector<T> partners(Vector<T> value, Lanes lanes) {
#ifdef __AVX2__
  // The compiler would pick a general permutation, which is half as fast on AMD.
  if constexpr (kVectorBytes == 32 && kDistance == kWidth<T> / 2) {
    const auto halves = bit_cast<__m256d>(value);
    return bit_cast<Vector<T>>(_mm256_permute2f128_pd(halves, halves, 1));
  }
#endif
  return exchange<kDistance>(value, lanes);
}

// The stages of stride kFrom, 2 kFrom, ... below kTo, inside one vector.
template <class T, std::size_t kFrom, std::size_t kTo, std::size_t... kLane>
WALSHKDE_INLINE Vector<T> mix_within(Vector<T> value, std::index_sequence<kLane...> lanes) {
  if constexpr (kFrom >= kTo) {
    return value;
  } else {
    const Vector<T> signs{((kLane & kFrom) != 0 ? T{-1} : T{1})...};
    return mix_within<T, 2 * kFrom, kTo>(value * signs + partners<T, kFrom>(value, lanes), lanes);
  }
}

// Prefetches into the second cache level, in step with the work on one column of vectors. A burst
// would stall, and leave the memory idle during the other passes.
template <unsigned kStages>
WALSHKDE_INLINE void prefetch_share(Lookahead& ahead) {
  constexpr std::size_t kBytes = (kVectorBytes << kStages) / kPassesABlock;
  if (ahead.next >= ahead.end) return;
  WALSHKDE_UNROLL
  for (std::size_t byte = 0; byte < kBytes; byte += kCacheLineBytes) {
    __builtin_prefetch(ahead.next + byte, 0, 2);
  }
  ahead.next += kBytes;
}

// The last parameter keeps the back ends' types apart.
template <class T, unsigned kStages, std::size_t = kVectorBytes>
struct Column {
  Vector<T> values[1U << kStages];
};

template <class T, unsigned kStages, std::size_t kFrom = kWidth<T>>
WALSHKDE_INLINE Column<T, kStages> mixed(const T* data, std::size_t stride) {
  Column<T, kStages> column;
  WALSHKDE_UNROLL
  for (unsigned i = 0; i < 1U << kStages; ++i) {
    Vector<T> value = load(data + i * stride);
    keep_in_register(value);
    column.values[i] =
        mix_within<T, kFrom, kWidth<T>>(value, std::make_index_sequence<kWidth<T>>{});
  }
  mix_across<kStages>(column.values);
  return column;
}

template <class T, unsigned kStages>
WALSHKDE_INLINE void put(T* data, std::size_t stride, const Column<T, kStages>& column) {
  WALSHKDE_UNROLL
  for (unsigned i = 0; i < 1U << kStages; ++i) store(data + i * stride, column.values[i]);
}

template <class T, unsigned kStages>
WALSHKDE_INLINE void mix_scalars(T* data, std::size_t stride) {
  T values[1U << kStages];
  WALSHKDE_UNROLL
  for (unsigned i = 0; i < 1U << kStages; ++i) values[i] = data[i * stride];
  mix_across<kStages>(values);
  WALSHKDE_UNROLL
  for (unsigned i = 0; i < 1U << kStages; ++i) data[i * stride] = values[i];
}

template <class T, unsigned kStages>
WALSHKDE_INLINE std::size_t mix_vectors(T* data, std::size_t stride, std::size_t width,
                                        Lookahead& ahead) {
  // Rows this far apart come from beyond the second cache level. With vectors narrower than a
  // cache line, the processor's own prefetching is faster. A prefetch may point past the array.
  const bool far = kVectorBytes == kCacheLineBytes && (stride * sizeof(T)) >> 17U != 0;
  // A copy can stay in registers.
  Lookahead own = ahead;
  std::size_t column = 0;
#pragma GCC unroll 1
  for (; column + kWidth<T> <= width; column += kWidth<T>) {
    if (far) {
      WALSHKDE_UNROLL
      for (unsigned i = 0; i < 1U << kStages; ++i) {
        __builtin_prefetch(data + column + i * stride + 4 * kWidth<T>);
      }
    }
    prefetch_share<kStages>(own);
    put(data + column, stride, mixed<T, kStages>(data + column, stride));
  }
  ahead = own;
  return column;
}

template <class T, unsigned kStages>
WALSHKDE_INLINE void mix_columns(T* data, std::size_t stride, std::size_t width, Lookahead& ahead) {
  const std::size_t head = (0 - reinterpret_cast<std::uintptr_t>(data)) % kVectorBytes / sizeof(T);
  if (head == 0 || width < 16 * kWidth<T>) {
    for (std::size_t column = mix_vectors<T, kStages>(data, stride, width, ahead); column < width;
         ++column) {
      mix_scalars<T, kStages>(data + column, stride);
    }
    return;
  }
  // A vector that straddles two cache lines costs double, so only the two at the ends do. They
  // overlap their neighbours, and so are read first and written last.
  T* end = data + width - kWidth<T>;
  const auto first = mixed<T, kStages>(data, stride);
  const auto last = mixed<T, kStages>(end, stride);
  mix_vectors<T, kStages>(data + head, stride, width - head, ahead);
  put(data, stride, first);
  put(end, stride, last);
}

template <class T>
static void butterfly_columns(T* data, std::size_t stride, std::size_t width, unsigned stages,
                              Lookahead& ahead) {
  if (stages == 1) mix_columns<T, 1>(data, stride, width, ahead);
  if (stages == 2) mix_columns<T, 2>(data, stride, width, ahead);
  if (stages == 3) mix_columns<T, 3>(data, stride, width, ahead);
  if constexpr (kRegisterStages == 4) {
    if (stages == 4) mix_columns<T, 4>(data, stride, width, ahead);
  }
}

// The first pass: within vectors and across as many neighbours as fit. Returns the next stride.
template <class T, std::size_t kFrom, unsigned kStages = kRegisterStages>
static std::size_t mix_neighbours(T* data, std::size_t total, std::size_t size, Lookahead& ahead) {
  constexpr std::size_t kSpan = kWidth<T> << kStages;
  if constexpr (kStages > 0) {
    if (size < kSpan) return mix_neighbours<T, kFrom, kStages - 1>(data, total, size, ahead);
  }
  Lookahead own = ahead;
  for (std::size_t start = 0; start < total; start += kSpan) {
    prefetch_share<kStages>(own);
    put(data + start, kWidth<T>, mixed<T, kStages, kFrom>(data + start, kWidth<T>));
  }
  ahead = own;
  return kSpan;
}

// The second pass has short rows, so it gains most from a stride that the compiler knows.
template <class T>
static std::size_t mix_short_rows(T* data, std::size_t total, Lookahead& ahead) {
  constexpr std::size_t kStride = kWidth<T> << kRegisterStages;
  constexpr std::size_t kSpan = kStride << kRegisterStages;
  Lookahead own = ahead;
  for (std::size_t start = 0; start < total; start += kSpan) {
    mix_columns<T, kRegisterStages>(data + start, kStride, kStride, own);
  }
  ahead = own;
  return kSpan;
}

template <class T>
static void butterfly_runs(T* data, std::size_t total, std::size_t size, std::size_t stride,
                           Lookahead& ahead) {
  if (size >= kWidth<T> && stride <= 2) {
    stride = stride == 1 ? mix_neighbours<T, 1>(data, total, size, ahead)
                         : mix_neighbours<T, 2>(data, total, size, ahead);
    if (size >= kWidth<T> << 2 * kRegisterStages) stride = mix_short_rows(data, total, ahead);
  }
  while (stride < size) {
    const auto left = static_cast<unsigned>(__builtin_ctzll(size / stride));
    const unsigned passes = (left + kRegisterStages - 1) / kRegisterStages;
    const unsigned stages = (left + passes - 1) / passes;
    for (std::size_t start = 0; start < total; start += stride << stages) {
      butterfly_columns(data + start, stride, stride, stages, ahead);
    }
    stride <<= stages;
  }
}

}  // namespace walshkde
