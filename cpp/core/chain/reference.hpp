// The reference rows, with their columns in the order of a chain.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/bits/bit_matrix.hpp"
#include "core/chain/sweeps.hpp"

namespace walshkde {

// A rescaling lifts every weight to this share of the total, so that a row that fell far behind can
// come back. Until the next one, no weight moves by more than 1e-100 down or 1e300 up.
constexpr double kLeastWeight = 1e-200;

// Columns with levels, as they lie in a row of bits: see _data/levels.py.
struct LevelTables {
  // For each column: its number of levels, and whether those are ordered.
  std::vector<std::size_t> counts;
  const std::uint8_t* ordered;
  // For each level: its weight, and its likeness to each code of a query, from -1 on. That is how
  // much likelier the code is as a copy of the level than at its frequency.
  const double* weights;
  const double* likeness;
};

class ChainReference {
 public:
  // `columns` has a row for each bit. `order` lists each column once. `kernels` has their chances
  // of copying, whether each is recalibrated, and their powers. Draws need a sweep for each column.
  ChainReference(BitView columns, const double* weights, const LevelTables& tables,
                 const std::int64_t* order, const double* kernels, bool for_draws);

  [[nodiscard]] std::size_t rows() const { return weights_.size(); }
  [[nodiscard]] std::size_t bits() const { return place_of_bit_.size(); }
  [[nodiscard]] std::size_t decisions() const { return decisions_.size(); }
  [[nodiscard]] const std::vector<ChainColumn>& columns() const { return columns_; }
  [[nodiscard]] const std::vector<Sweep>& sweeps() const { return sweeps_; }
  // The decisions from this one on are all of empty columns. It is the last of its sweep.
  [[nodiscard]] std::size_t first_empty() const { return first_empty_; }
  // Rough CPU cycles of a pass.
  [[nodiscard]] double cycles() const;

 private:
  friend class RunningWeights;

  void add_decisions(const double* masses, bool is_empty);
  // What a query's code multiplies each listed level's rows by, at [level][kernel]. Only ratios
  // matter, so the rows that have the commonest level stay as they are.
  void find_factors(std::size_t column, int code, double* factors) const;
  void compute_factors(std::size_t column, int code, double* factors) const;
  // For each listed level, the largest part of the room between two rescalings that it can use.
  [[nodiscard]] std::vector<double> room_needed(std::size_t column) const;

  // The rows are shuffled: in their given order, neighbours would wait for each other to add to the
  // same pattern. The weights sum to 1.
  std::vector<std::uint32_t> place_of_row_;
  std::vector<double> weights_;
  double total_;
  std::array<double, kChainKernels> copy_chances_{}, recalibrated_{}, powers_{};
  std::vector<ChainColumn> columns_;
  std::vector<ChainDecision> decisions_;
  std::vector<Sweep> sweeps_;
  std::size_t first_empty_ = 0;
  std::vector<double> likeness_;
  std::vector<std::size_t> first_likeness_;
  // At [column][code]. Those of columns with more levels would be too many to keep.
  std::vector<std::array<double, kChainKernels>> binary_factors_;
  // For each bit of a row: its column's place in the order, and the code that it stands for.
  std::vector<std::uint32_t> place_of_bit_;
  std::vector<std::int16_t> code_of_bit_;
};

}  // namespace walshkde
