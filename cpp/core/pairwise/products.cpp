#include "core/pairwise/products.hpp"

#include <algorithm>
#include <array>
#include <cstdint>
#include <vector>

#include "core/backend/backend.hpp"
#include "core/backend/dispatch.hpp"
#include "core/infra/buffer.hpp"

namespace walshkde {
namespace {

// Sums made at a time, for each vector: they stay in the second cache level.
constexpr std::size_t kPartSize = 1024;

// Up to kLanes of the vectors, which are multiplied together.
template <class Real>
struct Block {
  Block(Real* vectors, std::size_t count, std::size_t vector_length, std::size_t block)
      : data(vectors + block * kLanes * vector_length),
        used(std::min(kLanes, count - block * kLanes)),
        length(vector_length) {}

  void read(std::size_t place, double* lanes) const {
    for (std::size_t lane = 0; lane < used; ++lane) lanes[lane] = data[lane * length + place];
    std::fill(lanes + used, lanes + kLanes, 0.0);
  }
  void write(std::size_t place, const double* lanes) const {
    for (std::size_t lane = 0; lane < used; ++lane) data[lane * length + place] = lanes[lane];
  }

  Real* data;
  std::size_t used;
  std::size_t length;
};

// Calls body(block, range) for each block of vectors and each part of `size` places.
template <class Body>
void for_each_part(const ReferenceIndex& bits, std::size_t count, std::size_t size, const Job& job,
                   Body body) {
  const std::size_t parts = divide_up(size, kPartSize);
  const auto copying = static_cast<double>(4 * kLanes * (bits.rows + bits.features));
  const double cost = (bits.product_cost + copying) / static_cast<double>(parts);
  parallel_for(job, divide_up(count, kLanes) * parts, cost, [&](std::size_t item) {
    const std::size_t first = item % parts * kPartSize;
    body(item / parts, Range{first, std::min(size, first + kPartSize)});
  });
}

// The rare features at which some of a block's vectors are not 0, and their lanes.
struct RareTerms {
  std::vector<std::size_t> features;
  Buffer<double> lanes;
};

std::vector<RareTerms> rare_terms(const ReferenceIndex& bits, const double* vectors,
                                  std::size_t count, const Job& job) {
  std::vector<RareTerms> blocks(divide_up(count, kLanes));
  const auto cost = static_cast<double>(2 * kLanes * bits.features);
  parallel_for(job, blocks.size(), cost, [&](std::size_t block) {
    const Block source(vectors, count, bits.features, block);
    std::array<double, kLanes> lanes{};
    for (std::size_t feature = 0; feature < bits.features; ++feature) {
      if (bits.list_size(feature) == 0) continue;
      source.read(feature, lanes.data());
      if (lanes == decltype(lanes){}) continue;
      blocks[block].features.push_back(feature);
      blocks[block].lanes.insert(blocks[block].lanes.end(), lanes.begin(), lanes.end());
    }
  });
  return blocks;
}

}  // namespace

void bit_product(const ReferenceIndex& bits, const double* vectors, std::size_t count, double* out,
                 const Job& job) {
  const Backend& simd = backend();
  const std::vector<RareTerms> rare = rare_terms(bits, vectors, count, job);
  for_each_part(bits, count, bits.rows, job, [&](std::size_t block, Range rows) {
    const Block source(vectors, count, bits.features, block);
    const std::size_t height = rows.end - rows.begin;
    Buffer<double> sums(height * kLanes);
    Buffer<double> terms(kSlabBits * kLanes);
    for (std::size_t first = 0; first < bits.common.size(); first += kSlabBits) {
      const std::size_t width = std::min(kSlabBits, bits.common.size() - first);
      for (std::size_t i = 0; i < width; ++i)
        source.read(bits.common[first + i], &terms[i * kLanes]);
      const std::uint32_t* slab = &bits.feature_slabs[first / kSlabBits * bits.rows + rows.begin];
      simd.exact.four_russians_product(terms.data(), width, slab, height, sums.data());
    }
    for (std::size_t i = 0; i < rare[block].features.size(); ++i) {
      const std::size_t feature = rare[block].features[i];
      const std::uint32_t* list = bits.postings.data() + bits.starts[feature];
      list = std::lower_bound(list, bits.postings.data() + bits.starts[feature + 1], rows.begin);
      if (*list >= rows.end) continue;
      simd.exact.scatter_add(&rare[block].lanes[i * kLanes], {list, rows.begin, rows.end},
                             sums.data());
    }
    const Block target(out, count, bits.rows, block);
    for (std::size_t i = 0; i < height; ++i) target.write(rows.begin + i, &sums[i * kLanes]);
  });
}

void transposed_bit_product(const ReferenceIndex& bits, const double* vectors, std::size_t count,
                            double* out, const Job& job) {
  const Backend& simd = backend();
  // [block][row][lane]
  UninitializedBuffer<double> tiles(divide_up(count, kLanes) * bits.rows * kLanes);
  parallel_for(job, divide_up(count, kLanes), static_cast<double>(2 * kLanes * bits.rows),
               [&](std::size_t block) {
                 const Block source(vectors, count, bits.rows, block);
                 double* tile = &tiles[block * bits.rows * kLanes];
                 for (std::size_t row = 0; row < bits.rows; ++row)
                   source.read(row, tile + row * kLanes);
               });
  for_each_part(bits, count, bits.features, job, [&](std::size_t block, Range features) {
    const double* tile = &tiles[block * bits.rows * kLanes];
    const Block target(out, count, bits.features, block);
    const auto common_before = [&](std::size_t feature) {
      const auto found = std::lower_bound(bits.common.begin(), bits.common.end(), feature);
      return static_cast<std::size_t>(found - bits.common.begin());
    };
    const std::size_t first = common_before(features.begin);
    const std::size_t width = common_before(features.end) - first;
    Buffer<double> sums(width * kLanes);
    for (std::size_t row = 0; width > 0 && row < bits.rows; row += kSlabBits) {
      const std::uint32_t* slab = &bits.row_slabs[row / kSlabBits * bits.common.size() + first];
      simd.exact.four_russians_product(tile + row * kLanes, std::min(kSlabBits, bits.rows - row),
                                       slab, width, sums.data());
    }
    Buffer<double> lanes(kLanes);
    for (std::size_t feature = features.begin; feature < features.end; ++feature) {
      if (bits.position[feature] != ReferenceIndex::kRare) {
        target.write(feature, &sums[(bits.position[feature] - first) * kLanes]);
        continue;
      }
      std::fill_n(lanes.data(), kLanes, 0.0);
      simd.gather_add(tile, {&bits.postings[bits.starts[feature]], 0, bits.rows}, lanes.data());
      target.write(feature, lanes.data());
    }
  });
}

}  // namespace walshkde
