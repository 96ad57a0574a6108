// kLanes queries against a reference index. The queries and the bilinear form give a dense
// [feature][lane] matrix. Scores are the reference's bits times that matrix, and gradients come
// from the transposed product.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/backend/backend.hpp"
#include "core/infra/buffer.hpp"
#include "core/pairwise/bilinear_form.hpp"

namespace walshkde {

// Reference rows scored at a time: their scores stay in the second cache level.
constexpr std::size_t kChunkRows = 2048;

inline Range chunk_rows(std::size_t chunk, std::size_t rows) {
  return {chunk * kChunkRows, std::min(rows, (chunk + 1) * kChunkRows)};
}

using LaneVector = std::array<double, kLanes>;

template <class T>
class BasicTile {
 public:
  // The methods from start_sums() on need `for_gradient`, which does without the form's hubs.
  BasicTile(const BilinearForm& form, BitView queries, bool for_gradient = false);

  // Builds the dense matrix for the queries from `first` on, and returns how many there are.
  std::size_t load(std::size_t first);
  // Scores for rows [begin, end). After load(), visit the chunks in order.
  void score(Range rows, T* tile) { score(rows, form_.offsets.data(), tile); }
  // With other offsets than the form's.
  void score(Range rows, const double* offsets, T* tile);

  // Turns the dense matrix into sums over reference rows, for the features that the queries touch.
  void start_sums();
  // Adds a chunk of pair weights, in order, after start_sums().
  void add_sums(Range rows, const T* tile);
  // moments[entry] += weight * x[u] * y[v] over the pairs, except for entries with u = -1.
  // `mass` is the total pair weight of each query.
  void add_moments(const LaneVector& mass, double* moments);
  // For each query and each of its set features from `first_feature` on, in order, writes the sum
  // of gain * weight * y[v] over that feature's entries. Gains are in the caller's order of
  // entries.
  void read_out(const LaneVector& mass, const double* gains, std::size_t first_feature,
                double* out) const;

 private:
  static constexpr std::uint32_t kSeveral = kLanes;

  struct RareFeature {
    std::uint32_t feature;
    // The only lane that uses it, as is usual, or kSeveral.
    std::uint32_t lane;
    std::uint32_t position;
    std::size_t cursor;
  };

  using Constants = std::array<KahanSum, kLanes>;

  // A reference feature's row of the dense matrix, which a rare one gets on first use.
  T* lanes_of(std::uint32_t feature, std::uint32_t lane);
  // Adds a query feature's entries to the lanes whose bits are set in `users`.
  void add_feature(std::size_t feature, std::uint64_t users, Constants& constants);
  [[nodiscard]] double moment(const LaneVector& mass, std::size_t lane, std::size_t entry) const;
  template <class Visit>
  void for_each_list(Range rows, Visit visit);

  const BilinearForm& form_;
  const ReferenceIndex& reference_;
  BitView queries_;
  // Null if there are none, or they are not used; and a [hub][lane] matrix of 0 and 1.
  const Hubs* hubs_ = nullptr;
  Buffer<T> has_hub_;
  Range loaded_{0, 0};
  std::array<T, kLanes> constants_{};
  // Common features first, then those in rare_, then zeros.
  Buffer<T> dense_;
  std::vector<RareFeature> rare_;
  std::vector<std::uint32_t> position_;
};

using Tile = BasicTile<double>;

}  // namespace walshkde
