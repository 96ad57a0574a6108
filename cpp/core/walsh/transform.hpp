// The Walsh-Hadamard transform in place, unnormalised and in natural order.
#pragma once

#include <cstddef>

#include "core/infra/scheduler.hpp"

namespace walshkde {

// Along the middle axis of a contiguous [batches][length][inner] array; length is a power of two.
// T is float, double or std::int64_t.
template <class T>
void walsh_transform(T* data, std::size_t batches, std::size_t length, std::size_t inner,
                     const Job& job);

}  // namespace walshkde
