// Vector types of kVectorBytes, which the including back end defines first.
//
// Everything compiled per instruction set is static. An inline function with external linkage
// would be merged across back ends by the linker, and leak wide instructions to narrow CPUs.
#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

#define WALSHKDE_INLINE static inline __attribute__((always_inline))
#define WALSHKDE_UNROLL _Pragma("GCC unroll 16")

namespace walshkde {

template <class T, std::size_t kBytes>
struct VectorOf {
  using Type __attribute__((vector_size(kBytes))) = T;
};

template <class T>
using Vector = typename VectorOf<T, kVectorBytes>::Type;
template <class T>
static constexpr std::size_t kWidth = kVectorBytes / sizeof(T);

using Reals = Vector<double>;
using Words = Vector<std::uint64_t>;
using Shorts = Vector<std::uint16_t>;

template <class T>
WALSHKDE_INLINE Vector<T> load(const T* from) {
  Vector<T> value;
  __builtin_memcpy(&value, from, sizeof(value));
  return value;
}

template <class T>
WALSHKDE_INLINE void store(T* to, Vector<T> value) {
  __builtin_memcpy(to, &value, sizeof(value));
}

template <class T>
WALSHKDE_INLINE Vector<T> splat(T value) {
  return value - Vector<T>{};
}

template <class To, class From>
WALSHKDE_INLINE To bit_cast(From from) {
  static_assert(sizeof(To) == sizeof(From));
  To to;
  __builtin_memcpy(&to, &from, sizeof(to));
  return to;
}

// Stops the compiler from loading a value again for each use.
template <class V>
WALSHKDE_INLINE void keep_in_register([[maybe_unused]] V& value) {
#ifdef __x86_64__
  asm volatile("" : "+v"(value));
#endif
}

// Lane i receives lane i ^ kDistance.
template <std::size_t kDistance, class V, std::size_t... kLane>
WALSHKDE_INLINE V exchange(V value, std::index_sequence<kLane...> /*lanes*/) {
#ifdef __clang__
  return __builtin_shufflevector(value, value, (kLane ^ kDistance)...);
#else
  using Indices = decltype(value < value);
  return __builtin_shuffle(value, Indices{(kLane ^ kDistance)...});
#endif
}

template <std::size_t kDistance = kWidth<double> / 2>
WALSHKDE_INLINE double sum_lanes(Reals value) {
  if constexpr (kDistance == 0) {
    return value[0];
  } else {
    const auto lanes = std::make_index_sequence<kWidth<double>>{};
    return sum_lanes<kDistance / 2>(value + exchange<kDistance>(value, lanes));
  }
}

// of[bits][i] is all ones where bit i is set: masks for CPUs without mask registers.
struct LaneMasks {
  alignas(32) std::uint64_t of[16][4];
};
[[maybe_unused]] static constexpr LaneMasks kLaneMasks = [] {
  LaneMasks masks{};
  for (unsigned bits = 0; bits < 16; ++bits) {
    for (unsigned i = 0; i < 4; ++i) masks.of[bits][i] = (bits >> i & 1U) != 0 ? ~0ULL : 0;
  }
  return masks;
}();

}  // namespace walshkde
