// The reference rows, laid out for products with real matrices. Common features are packed in
// slabs of 32 bits, for the Method of Four Russians. Rare ones form an inverted index: a posting
// list of rows for each.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/bits/bit_matrix.hpp"
#include "core/bits/conjunctions.hpp"

namespace walshkde {

// Rough CPU cycles that a feature which this share of rows has adds to each pair.
double feature_cycles(double share);

class ReferenceIndex {
 public:
  static constexpr std::uint32_t kRare = UINT32_MAX;

  ReferenceIndex(BitView bits, const Job& job);
  ReferenceIndex(BitView bits, const Conjunctions& conjunctions, const Job& job);

  [[nodiscard]] std::size_t list_size(std::size_t feature) const {
    return starts[feature + 1] - starts[feature] - 1;
  }

  template <class Visit>
  void for_each_feature(std::size_t row, Visit visit) const {
    for (std::size_t first = 0; first < common.size(); first += 32) {
      const std::uint64_t slab = feature_slabs[first / 32 * rows + row];
      for_each_bit(&slab, 1, [&](std::size_t bit) { visit(common[first + bit]); });
    }
    for (std::size_t i = row_starts[row]; i < row_starts[row + 1]; ++i) visit(rare_features[i]);
  }

  // out[row] += the values of the row's features.
  void add_row_sums(const double* values, double* out) const;
  // The same without compensation for rounding, which is faster.
  void add_plain_row_sums(const double* values, double* out) const;
  // out[feature] += the values of the rows that have it.
  void add_feature_sums(const double* values, double* out) const;

  std::size_t rows;
  std::size_t features;
  std::vector<std::uint32_t> common;
  // Each feature's position in `common`, or kRare.
  std::vector<std::uint32_t> position;
  // [32 common features][row], and its transpose [32 rows][common feature].
  std::vector<std::uint32_t> feature_slabs;
  std::vector<std::uint32_t> row_slabs;
  // A rare feature's rows, ascending, start at postings[starts[feature]] and end with a marker.
  std::vector<std::size_t> starts;
  std::vector<std::uint32_t> postings;
  // The same by row: a row's rare features start at rare_features[row_starts[row]].
  std::vector<std::size_t> row_starts;
  std::vector<std::uint32_t> rare_features;
  // Rough CPU cycles for one product with a tile of queries like these rows.
  double product_cost = 0;

 private:
  void sort_features(const std::vector<std::uint32_t>& counts);
  // The sum of every subset of eight common features' values, from `first` on. Returns their slab.
  const std::uint32_t* byte_sums(const double* values, std::size_t first, double* sums) const;
};

}  // namespace walshkde
