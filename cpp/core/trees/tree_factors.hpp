// A tree kernel's factors, one for each column, prepared for queries with gaps.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "core/backend/gap_program.hpp"
#include "core/pairwise/bilinear_form.hpp"

namespace walshkde {

// A query's state at a column is x + 2 x_first + 4 x_second.
constexpr std::size_t kStates = 8;

struct TreeKernel {
  // The columns, parents before children.
  const std::int64_t* order;
  // Two for each column, -1 for none. The second is one of the first's.
  const std::int64_t* parents;
  // Each column's conditional probability table: [column][state][code], the probability of x.
  const double* probability_tables;
};

struct TreeReference {
  // The reference rows, transposed.
  BitView columns;
  std::shared_ptr<const ReferenceIndex> index;
  // [column][code]: the index's features for 1, y, y_first and y y_first. The first is -1, and so
  // is, or lower, any that a column lacks.
  const std::int32_t* features;
};

class TreeFactors {
 public:
  TreeFactors(TreeKernel tree, std::size_t columns);

  [[nodiscard]] const double* probabilities(std::size_t column, unsigned state) const {
    return kernel.probability_tables + (column * kStates + state) * kCodes;
  }
  [[nodiscard]] const double* logs(std::size_t column, unsigned state) const {
    return &logs_[(column * kStates + state) * kCodes];
  }
  [[nodiscard]] bool has_zero(std::size_t column, unsigned state) const {
    return (zero_states_[column] & 1U << state) != 0;
  }
  // How many octaves the column's least probability lies below 1. Infinite if it is 0 or close.
  [[nodiscard]] double octaves(std::size_t column) const { return octaves_[column]; }

  // The log of the product of the factors. A query has kStates features for each column, and sets
  // at most one: none for state 0, that of any other state, or the first to leave the factor out.
  // A factor with a zero must be left out.
  [[nodiscard]] BilinearForm form(const TreeReference& reference) const;

  TreeKernel kernel;
  std::size_t width;

 private:
  std::vector<double> logs_;
  std::vector<std::uint8_t> zero_states_;
  std::vector<double> octaves_;
};

}  // namespace walshkde
