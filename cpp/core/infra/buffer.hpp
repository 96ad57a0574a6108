// Vectors whose storage starts on a cache line.
#pragma once

#include <cstddef>
#include <new>
#include <utility>
#include <vector>

namespace walshkde {

template <class T>
struct CacheAligned {
  using value_type = T;
  static constexpr std::align_val_t kAlignment{64};

  CacheAligned() = default;
  template <class U>
  explicit CacheAligned(const CacheAligned<U>& /*other*/) {}

  T* allocate(std::size_t count) {
    return static_cast<T*>(::operator new(count * sizeof(T), kAlignment));
  }
  void deallocate(T* data, std::size_t /*count*/) { ::operator delete(data, kAlignment); }
  bool operator==(const CacheAligned& /*other*/) const { return true; }
  bool operator!=(const CacheAligned& /*other*/) const { return false; }
};

template <class T>
using Buffer = std::vector<T, CacheAligned<T>>;

// Not zeroed, so that its pages are first touched by the threads that fill it.
template <class T>
struct Uninitialized : CacheAligned<T> {
  using CacheAligned<T>::CacheAligned;
  template <class U>
  void construct(U* place) {
    ::new (static_cast<void*>(place)) U;
  }
};

template <class T>
using UninitializedBuffer = std::vector<T, Uninitialized<T>>;

// Returns the sums so far, and leaves zeros.
inline Buffer<double> take_and_zero(Buffer<double>& sums) {
  return std::exchange(sums, Buffer<double>(sums.size()));
}

inline void add_into(double* totals, const Buffer<double>& sums, std::size_t count) {
  for (std::size_t i = 0; i < count; ++i) totals[i] += sums[i];
}

constexpr std::size_t divide_up(std::size_t count, std::size_t size) {
  return (count + size - 1) / size;
}

}  // namespace walshkde
