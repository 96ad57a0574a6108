// Walsh-Hadamard stages, as many at a time as the registers hold.
#pragma once

#include "simd/vector.hpp"

namespace walshkde {

static constexpr unsigned kRegisterStages = kRegisters >= 32 ? 4 : 3;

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
  if constexpr (kAheadBytes > 0) __builtin_prefetch(data + kAheadBytes / sizeof(T), 0, 2);
}

template <class T, unsigned kStages, std::size_t kAheadBytes, std::size_t kFrom = kWidth<T>>
WALSHKDE_INLINE void mix_vectors(T* data, std::size_t stride) {
  Vector<T> values[1U << kStages];
  WALSHKDE_UNROLL
  for (unsigned i = 0; i < 1U << kStages; ++i) {
    prefetch<kAheadBytes>(data + i * stride);
    values[i] = mix_within<T, kFrom, kWidth<T>>(load(data + i * stride),
                                                std::make_index_sequence<kWidth<T>>{});
  }
  mix_across<kStages>(values);
  WALSHKDE_UNROLL
  for (unsigned i = 0; i < 1U << kStages; ++i) store(data + i * stride, values[i]);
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
static void mix_columns(T* data, std::size_t stride, std::size_t width) {
  std::size_t column = 0;
  // A vector that straddles two cache lines costs double, which repays a scalar start.
  if (width >= 64 * kWidth<T>) {
    const auto address = reinterpret_cast<std::uintptr_t>(data);
    const std::size_t head = (0 - address) % kVectorBytes / sizeof(T);
    for (; column < head; ++column) mix_scalars<T, kStages>(data + column, stride);
  }
  // Rows this far apart come from beyond the second cache level.
  if ((stride * sizeof(T)) >> 17U != 0) {
    for (; column + kWidth<T> <= width; column += kWidth<T>) {
      mix_vectors<T, kStages, 512>(data + column, stride);
    }
  }
  for (; column + kWidth<T> <= width; column += kWidth<T>) {
    mix_vectors<T, kStages, 0>(data + column, stride);
  }
  for (; column < width; ++column) mix_scalars<T, kStages>(data + column, stride);
}

template <class T>
static void butterfly_columns(T* data, std::size_t stride, std::size_t width, unsigned stages) {
  if (stages == 1) mix_columns<T, 1>(data, stride, width);
  if (stages == 2) mix_columns<T, 2>(data, stride, width);
  if (stages == 3) mix_columns<T, 3>(data, stride, width);
  if (stages == 4) mix_columns<T, 4>(data, stride, width);
}

// The first pass: within vectors and across as many neighbours as fit. Returns the next stride.
template <class T, std::size_t kFrom, unsigned kStages = kRegisterStages>
static std::size_t mix_neighbours(T* data, std::size_t total, std::size_t size) {
  constexpr std::size_t kSpan = kWidth<T> << kStages;
  if constexpr (kStages > 0) {
    if (size < kSpan) return mix_neighbours<T, kFrom, kStages - 1>(data, total, size);
  }
  for (std::size_t start = 0; start < total; start += kSpan) {
    mix_vectors<T, kStages, 8192, kFrom>(data + start, kWidth<T>);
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
