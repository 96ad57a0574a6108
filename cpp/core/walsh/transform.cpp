#include "core/walsh/transform.hpp"

#include <algorithm>
#include <cstdint>
#include <type_traits>

#include "core/backend/dispatch.hpp"
#include "core/infra/buffer.hpp"

namespace walshkde {
namespace {

// A leaf stays in the first cache level. A block stays in the second, beside the next block.
constexpr std::size_t kLeafBytes = std::size_t{1} << 14U;
constexpr std::size_t kBlockBytes = std::size_t{1} << 17U;
// What one thread finishes at a time, in one sweep through memory.
constexpr std::size_t kTaskBytes = std::size_t{1} << 21U;
// Rows a power of two apart share a cache set, and the first level keeps only eight of a set.
constexpr unsigned kStagesAPass = 3;
constexpr std::size_t kStripBytes = std::size_t{1} << 19U;

template <class T>
const Butterflies<T>& butterflies() {
  if constexpr (std::is_same_v<T, float>) {
    return backend().floats;
  } else if constexpr (std::is_same_v<T, double>) {
    return backend().doubles;
  } else {
    return backend().integers;
  }
}

// The stages of the outermost pass, when those above the leaves are spread over the fewest passes.
unsigned outer_stages(std::size_t length, std::size_t row_bytes) {
  unsigned stages = 0;
  while (length >> stages > 1 && (length >> stages) * row_bytes > kLeafBytes) ++stages;
  // Leaves of half the size are faster still, where they add no pass.
  if (stages % kStagesAPass != 0 && length >> stages > 1) ++stages;
  return stages == 0 ? 0 : divide_up(stages, divide_up(stages, kStagesAPass));
}

template <class T>
void transform_leaves(T* data, std::size_t batches, std::size_t length, std::size_t inner,
                      Lookahead& ahead) {
  const std::size_t size = length * inner;
  if ((inner & (inner - 1)) == 0)
    return butterflies<T>().runs(data, batches * size, size, inner, ahead);
  for (std::size_t stride = inner; stride < size; stride *= 2) {
    for (std::size_t start = 0; start < batches * size; start += 2 * stride) {
      butterflies<T>().columns(data + start, stride, stride, 1, ahead);
    }
  }
}

// Depth first, so that each part is finished while it is in the cache.
template <class T>
void transform_block(T* data, std::size_t batches, std::size_t length, std::size_t inner,
                     Lookahead& ahead) {
  const unsigned stages = outer_stages(length, inner * sizeof(T));
  const std::size_t size = length * inner;
  const std::size_t together = std::max<std::size_t>(1, kLeafBytes / sizeof(T) / size);
  for (std::size_t batch = 0; batch < batches; batch += together) {
    T* start = data + batch * size;
    if (stages == 0) {
      transform_leaves(start, std::min(together, batches - batch), length, inner, ahead);
    } else {
      transform_block(start, std::size_t{1} << stages, length >> stages, inner, ahead);
      butterflies<T>().columns(start, size >> stages, size >> stages, stages, ahead);
    }
  }
}

// Depth first too. The work on each block hides the fetching of the next, which stops at `end`.
template <class T>
void transform_serial(T* data, std::size_t batches, std::size_t length, std::size_t inner,
                      const T* end) {
  const unsigned stages = outer_stages(length, inner * sizeof(T));
  const std::size_t size = length * inner;
  const std::size_t together = std::max<std::size_t>(1, kBlockBytes / sizeof(T) / size);
  for (std::size_t batch = 0; batch < batches; batch += together) {
    T* start = data + batch * size;
    if (stages == 0 || size * sizeof(T) <= kBlockBytes) {
      const std::size_t count = std::min(together, batches - batch);
      const T* next = start + count * size;
      const T* stop = next + std::min<std::size_t>(count * size, end - next);
      Lookahead ahead{reinterpret_cast<const char*>(next), reinterpret_cast<const char*>(stop)};
      transform_block(start, count, length, inner, ahead);
    } else {
      transform_serial(start, std::size_t{1} << stages, length >> stages, inner, end);
      Lookahead none;
      butterflies<T>().columns(start, size >> stages, size >> stages, stages, none);
    }
  }
}

// Two passes over `width` columns of rows that lie `stride` apart.
template <class T>
void transform_strip(T* data, std::size_t stride, std::size_t width, unsigned first_stages,
                     unsigned second_stages) {
  const std::size_t group_stride = stride << first_stages;
  Lookahead none;
  for (std::size_t group = 0; first_stages > 0 && group >> second_stages == 0; ++group) {
    butterflies<T>().columns(data + group * group_stride, stride, width, first_stages, none);
  }
  for (std::size_t row = 0; row >> first_stages == 0; ++row) {
    butterflies<T>().columns(data + row * stride, group_stride, width, second_stages, none);
  }
}

}  // namespace

template <class T>
void walsh_transform(T* data, std::size_t batches, std::size_t length, std::size_t inner,
                     const Job& job) {
  const std::size_t size = length * inner;
  if (batches * size == 0) return;
  const T* end = data + batches * size;
  if (batches * size * sizeof(T) <= kTaskBytes) {
    return transform_serial(data, batches, length, inner, end);
  }
  const unsigned stages = outer_stages(length, inner * sizeof(T));
  if (stages == 0 || size * sizeof(T) <= kTaskBytes) {
    const std::size_t together = std::max<std::size_t>(1, kTaskBytes / sizeof(T) / size);
    parallel_for(job, divide_up(batches, together), kTaskBytes / 3.0, [&](std::size_t task) {
      T* start = data + task * together * size;
      const std::size_t count = std::min(together, batches - task * together);
      // Another thread may be writing the next task's values.
      transform_serial(start, count, length, inner, job.threads > 1 ? start + count * size : end);
    });
    return;
  }
  // Two passes share a sweep through memory, where the second alone would need a sweep of its own.
  const unsigned first_stages = (size >> stages) * sizeof(T) > kTaskBytes
                                    ? outer_stages(length >> stages, inner * sizeof(T))
                                    : 0;
  const unsigned both = first_stages + stages;
  walsh_transform(data, batches << both, length >> both, inner, job);
  const std::size_t stride = size >> both;
  const std::size_t width = (kStripBytes >> both) / sizeof(T);
  // Strips meet at the start of a cache line, so that no line is fetched for two of them.
  const std::size_t shift = reinterpret_cast<std::uintptr_t>(data) % 64 / sizeof(T);
  const std::size_t strips = divide_up(stride, width);
  parallel_for(job, batches * strips, kStripBytes / 4.0, [&](std::size_t item) {
    const std::size_t strip = item % strips;
    const std::size_t first = strip == 0 ? 0 : strip * width - shift;
    const std::size_t last = strip + 1 == strips ? stride : (strip + 1) * width - shift;
    transform_strip(data + item / strips * size + first, stride, last - first, first_stages,
                    stages);
  });
}

template void walsh_transform(float*, std::size_t, std::size_t, std::size_t, const Job&);
template void walsh_transform(double*, std::size_t, std::size_t, std::size_t, const Job&);
template void walsh_transform(std::int64_t*, std::size_t, std::size_t, std::size_t, const Job&);

}  // namespace walshkde
