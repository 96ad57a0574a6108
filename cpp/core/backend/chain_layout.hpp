// What the chain's micro-kernels work on. chain/running_weights.hpp explains the pass.
#pragma once

#include <cstddef>
#include <cstdint>

namespace walshkde {

// Every weight, factor, mass and share is this many numbers: one for each kernel.
constexpr std::size_t kChainKernels = 4;
// An intercept; then for each kernel that of its log odds; then for each that of its share.
constexpr std::size_t kChainCoefficients = 1 + 2 * kChainKernels;
// A share is mixed with this much of the frequency, as in _engine/conditionals.py.
constexpr double kSmoothing = 0.01;

// Consecutive entries of an ItemLists that have equally many items.
struct ItemRun {
  std::uint32_t entries;
  std::uint32_t items_each;
};

// A sparse matrix of ones, in runs so that no loop has a length that is hard to predict.
struct ItemLists {
  const ItemRun* runs;
  std::size_t run_count;
  // For each entry: its row, and then in `items` the columns of its ones, ascending.
  const std::uint32_t* rows;
  const std::uint16_t* items;
};

// Its levels other than the commonest are its "listed" ones. They are as many as its decisions (see
// _data/decisions.py), and both are numbered from first_decision on.
struct ChainColumn {
  std::uint32_t first_decision;
  std::uint16_t levels;
  std::uint16_t commonest;
  // Whether a decision of 1 settles the level. Otherwise a 0 does.
  bool stops_at_one;
};

// The reference weight of the rarer and of the commoner outcome, each with half an observation
// more.
struct ChainDecision {
  double rarer;
  double commoner;
  double frequency_of_rarer;
  bool ones_are_rarer;
  // Its column is binary, and 0 in every reference row.
  bool is_empty;
};

// A decision is closed if an earlier one settled its column, or if the cell is not known yet.
enum Outcome : std::uint8_t { kZero, kOne, kClosed };

// The sum of the rows' weights, and the greatest that it has been since it was added up afresh.
struct RunningTotal {
  double total[kChainKernels];
  double peak[kChainKernels];
};

struct Recalibration {
  // 1 for each kernel that is recalibrated, and else 0.
  double chosen[kChainKernels];
  // The weight that the query has left out.
  double removed;
  // Of the rarer outcomes so far: those that the kernel foresaw and how many it did, and those that
  // it missed and how many their frequencies would explain.
  double hits[kChainKernels];
  double foreseen[kChainKernels];
  double misses[kChainKernels];
  double explained[kChainKernels];
};

struct ChainKernels {
  // weights[row] = values[row], for every kernel.
  void (*spread)(const double* values, std::size_t rows, double* weights);
  // weights[row] = max(weights[row] * factors, least). Gives their new sum.
  void (*rescale)(const double* factors, double least, std::size_t rows, double* weights,
                  double* sum);
  // products[row] = the product of factors[item] over its items.
  void (*multiply)(ItemLists lists, const double* factors, double* products);
  // For each item of each row in turn: masses[item] += weights[row]; weights[row] *= factors[item].
  void (*weigh)(ItemLists lists, const double* factors, double* masses, double* weights);
  // From the listed levels' masses and factors to the decisions' shares; all three start at the
  // first column's. Stops after a column that has left the total inexact, and says whether it did.
  // `column` is moved on.
  bool (*find_shares)(const ChainColumn*& column, const ChainColumn* end, const double* masses,
                      const double* factors, RunningTotal& running, double* shares);
  // Corrects the shares of these columns. All arrays start at the chain's first decision.
  void (*recalibrate)(const ChainColumn* column, const ChainColumn* end,
                      const ChainDecision* decisions, const Outcome* outcomes, Recalibration& state,
                      double* shares);
  // log_odds[decision] += its coefficients times the features of its shares, which are padded by
  // one.
  void (*add_kernel_terms)(const double* shares, const double* frequencies,
                           const double* coefficients, std::size_t decisions, double* log_odds);
};

}  // namespace walshkde
