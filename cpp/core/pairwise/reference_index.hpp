// The reference rows, laid out for products with real matrices. Common features are packed in
// slabs of 32 bits, for the Method of Four Russians. Rare ones form an inverted index: a posting
// list of rows for each.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/bits/bit_matrix.hpp"

namespace walshkde {

// Rough CPU cycles that a feature which this share of rows has adds to each pair.
double feature_cycles(double share);

class ReferenceIndex {
 public:
  static constexpr std::uint32_t kRare = UINT32_MAX;

  ReferenceIndex(BitView bits, const Job& job);

  // out[row] += the values of the row's features.
  void add_row_sums(const double* values, double* out) const;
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
  // Rough CPU cycles for one product with a tile of queries like these rows.
  double product_cost = 0;

 private:
  template <class Visit>
  void for_each_entry(Visit visit) const;
};

}  // namespace walshkde
