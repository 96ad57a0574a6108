// Kernel estimates of each column from the columns before it, in one pass along the row.
//
// Every reference row has a weight. A column's "share" is the part of the weight that lies on rows
// with a 1 there. Once the query's own cell is known, each weight is multiplied by the kernel's
// chance of that cell. Both steps visit only the rows that lack the column's commonest level, and
// they take a sweep of columns at a time: see sweeps.hpp.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "core/chain/reference.hpp"

namespace walshkde {

// One thread's pass, for one query after another.
class RunningWeights {
 public:
  RunningWeights(const ChainReference& reference, Scheduler::Worker& worker);

  void start();
  // After start(): the query keeps only this much of a reference row's weight.
  void leave_out(std::size_t row, double kept);
  void read(const std::uint64_t* query);
  // -1 stands for a cell that is not known yet, and leaves the weights alone.
  void set_code(std::size_t column, std::int16_t code);
  // Finds the shares of the sweep's columns, and weighs the rows by their codes.
  void advance(const Sweep& sweep);

  // [decision][kernel].
  [[nodiscard]] const double* shares() const { return shares_.data(); }
  [[nodiscard]] const Outcome* outcomes() const { return outcomes_.data(); }

 private:
  void rescale();
  void weigh(const Sweep& sweep, const double* factors, double* weights);
  void recount(const Sweep& sweep, std::size_t column);

  const ChainReference& reference_;
  Scheduler::Worker& worker_;
  // The columns whose code the last query may have made other than 0.
  std::vector<std::uint32_t> changed_;
  std::vector<Outcome> outcomes_;
  // All have a number for each kernel. The masses are those of the sweep at hand.
  Buffer<double> weights_, factors_, shares_, masses_, pattern_factors_, pattern_masses_;
  Buffer<double> undoing_factors_, earlier_weights_;
  // The place of a row that is wholly left out.
  std::optional<std::size_t> absent_;
  RunningTotal running_{};
  Recalibration recalibration_{};
  bool recalibrates_;
};

// out[decision][kernel][query]. Each query keeps only kept[query] of the reference row own[query].
void left_out_shares(const ChainReference& reference, BitView queries, const std::int64_t* own,
                     const double* kept, float* out, const Job& job);

}  // namespace walshkde
