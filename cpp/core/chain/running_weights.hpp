// Kernel estimates of each column from the columns before it, in one pass along the row.
//
// Every reference row has a weight. A column's "share" is the part of the weight that lies on rows
// with a 1 there. Once the query's own cell is known, each weight is multiplied by the kernel's
// chance of that cell. Both steps visit only the rows that lack the column's commonest level.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/backend/chain_layout.hpp"
#include "core/bits/bit_matrix.hpp"

namespace walshkde {

// Columns with levels, as they lie in a row of bits: see _data/levels.py.
struct LevelTables {
  // For each column: its number of levels, and whether those are ordered.
  std::vector<std::size_t> counts;
  const std::uint8_t* ordered;
  // For each level: its weight, and its likeness to each code of a query, from -1 on.
  const double* weights;
  const double* likeness;
};

// The reference rows, with their columns in the order of a chain.
class ChainReference {
 public:
  // `columns` has a row for each bit. `order` lists each column once. `kernels` has their chances
  // of copying, and then whether each is recalibrated.
  ChainReference(BitView columns, const double* weights, const LevelTables& tables,
                 const std::int64_t* order, const double* kernels);

  [[nodiscard]] std::size_t rows() const { return weights_.size(); }
  [[nodiscard]] std::size_t bits() const { return place_of_bit_.size(); }
  [[nodiscard]] std::size_t decisions() const { return levels_.size() - columns_.size(); }
  [[nodiscard]] const std::vector<ChainColumn>& columns() const { return columns_; }
  // Rough CPU cycles of a pass.
  [[nodiscard]] double cycles() const;

 private:
  friend class RunningWeights;

  std::vector<double> weights_;
  std::vector<ChainColumn> columns_;
  std::vector<ChainLevel> levels_;
  std::vector<std::uint32_t> rows_;
  std::vector<double> likeness_;
  std::vector<double> kernels_;
  // For each bit of a row: its column's place in the order, and the code that it stands for.
  std::vector<std::uint32_t> place_of_bit_;
  std::vector<std::int16_t> code_of_bit_;
};

// One thread's pass, for one pair of queries after another.
class RunningWeights {
 public:
  RunningWeights(const ChainReference& reference, Scheduler::Worker& worker);

  // Starts a pass. If they are given, query q keeps only kept[q] of the reference row own[q].
  void start(const std::int64_t* own = nullptr, const double* kept = nullptr);
  // Takes the codes of rows `first` and `first` + 1, or of the former twice if it is the last.
  void read(BitView queries, std::size_t first);
  // Finds the shares of the columns in [first, end), and weighs the rows by their codes.
  void advance(std::size_t first, std::size_t end);

  // -1 stands for a cell that is not known yet.
  std::int16_t& code(std::size_t column, std::size_t query) {
    return codes_[column * kChainQueries + query];
  }
  // [decision][lane].
  [[nodiscard]] const double* shares() const { return shares_.data(); }

 private:
  const ChainReference& reference_;
  Scheduler::Worker& worker_;
  ChainLayout layout_;
  Buffer<double> weights_, masses_, shares_;
  std::vector<std::int16_t> codes_;
  ChainState state_{};
};

// out[decision][kernel][query]. Each query keeps only kept[query] of the reference row own[query].
void left_out_shares(const ChainReference& reference, BitView queries, const std::int64_t* own,
                     const double* kept, float* out, const Job& job);

}  // namespace walshkde
