// Walsh-Hadamard butterflies of radix 2^k: as many stages at a time as the registers hold.
#pragma once

#include "simd/vector.hpp"

namespace walshkde {

static constexpr unsigned kRegisterStages = kRegisters >= 32 ? 4 : 3;
// Values in a cache line.
template <class T>
static constexpr std::size_t kCacheLineValues = 64 / sizeof(T);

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

// The stages of stride kFrom, 2 kFrom, ... below kTo, inside one vector.
template <class T, std::size_t kFrom, std::size_t kTo, std::size_t... kLane>
WALSHKDE_INLINE Vector<T> mix_within(Vector<T> value, std::index_sequence<kLane...> lanes) {
  if constexpr (kFrom >= kTo) {
    return value;
  } else {
    const Vector<T> signs{((kLane & kFrom) != 0 ? T{-1} : T{1})...};
    return mix_within<T, 2 * kFrom, kTo>(value * signs + exchange<kFrom>(value, lanes), lanes);
  }
}

// A prefetch never faults, so it may point past the array.
template <std::size_t kAheadBytes, class T>
WALSHKDE_INLINE void prefetch(const T* data) {
  __builtin_prefetch(data + kAheadBytes / sizeof(T));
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
    // The first pass is the one that meets new memory.
    if (kFrom < kWidth<T> && i * kWidth<T> % kCacheLineValues<T> == 0)
      prefetch<4096>(data + i * stride);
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
WALSHKDE_INLINE std::size_t mix_vectors(T* data, std::size_t stride, std::size_t width) {
  std::size_t column = 0;
  // Rows this far apart come from beyond the second cache level.
  if ((stride * sizeof(T)) >> 17U != 0) {
    for (; column + kCacheLineValues<T> <= width; column += kCacheLineValues<T>) {
      WALSHKDE_UNROLL
      for (unsigned i = 0; i < 1U << kStages; ++i) prefetch<256>(data + column + i * stride);
      for (T* part = data + column; part < data + column + kCacheLineValues<T>; part += kWidth<T>) {
        put(part, stride, mixed<T, kStages>(part, stride));
      }
    }
  }
  for (; column + kWidth<T> <= width; column += kWidth<T>) {
    put(data + column, stride, mixed<T, kStages>(data + column, stride));
  }
  return column;
}

template <class T, unsigned kStages>
static void mix_columns(T* data, std::size_t stride, std::size_t width) {
  const std::size_t head = (0 - reinterpret_cast<std::uintptr_t>(data)) % kVectorBytes / sizeof(T);
  if (head == 0 || width < 16 * kWidth<T>) {
    for (std::size_t column = mix_vectors<T, kStages>(data, stride, width); column < width;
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
  mix_vectors<T, kStages>(data + head, stride, width - head);
  put(data, stride, first);
  put(end, stride, last);
}

template <class T>
static void butterfly_columns(T* data, std::size_t stride, std::size_t width, unsigned stages) {
  if (stages == 1) mix_columns<T, 1>(data, stride, width);
  if (stages == 2) mix_columns<T, 2>(data, stride, width);
  if (stages == 3) mix_columns<T, 3>(data, stride, width);
  if constexpr (kRegisterStages == 4) {
    if (stages == 4) mix_columns<T, 4>(data, stride, width);
  }
}

// The first pass: within vectors and across as many neighbours as fit. Returns the next stride.
template <class T, std::size_t kFrom, unsigned kStages = kRegisterStages>
static std::size_t mix_neighbours(T* data, std::size_t total, std::size_t size) {
  constexpr std::size_t kSpan = kWidth<T> << kStages;
  if constexpr (kStages > 0) {
    if (size < kSpan) return mix_neighbours<T, kFrom, kStages - 1>(data, total, size);
  }
  for (std::size_t start = 0; start < total; start += kSpan) {
    put(data + start, kWidth<T>, mixed<T, kStages, kFrom>(data + start, kWidth<T>));
  }
  return kSpan;
}

template <class T>
static void butterfly_runs(T* data, std::size_t total, std::size_t size, std::size_t stride) {
  if (size >= kWidth<T> && stride <= 2) {
    stride = stride == 1 ? mix_neighbours<T, 1>(data, total, size)
                         : mix_neighbours<T, 2>(data, total, size);
  }
  while (stride < size) {
    const auto left = static_cast<unsigned>(__builtin_ctzll(size / stride));
    const unsigned passes = (left + kRegisterStages - 1) / kRegisterStages;
    const unsigned stages = (left + passes - 1) / passes;
    for (std::size_t start = 0; start < total; start += stride << stages) {
      butterfly_columns(data + start, stride, stride, stages);
    }
    stride <<= stages;
  }
}

}  // namespace walshkde
