// What the chain's micro-kernels work on. chain/running_weights.hpp explains the pass.
#pragma once

#include <cstddef>
#include <cstdint>

namespace walshkde {

// Two queries go through the chain together. Lane 4 q + k is query q under kernel k.
constexpr std::size_t kChainKernels = 4;
constexpr std::size_t kChainQueries = 2;
constexpr std::size_t kChainLanes = kChainKernels * kChainQueries;
// Weights are prefetched this far along the lists of rows, which end with as many spare entries.
constexpr std::size_t kChainLookahead = 24;

struct ChainColumn {
  // Its place in ChainLayout::levels, and among the decisions: see _data/decisions.py.
  std::uint32_t first_level;
  std::uint32_t first_decision;
  std::uint16_t levels;
  // The rows that have this level are not listed.
  std::uint16_t commonest;
  // Whether a decision of 1 settles the level. Otherwise a 0 does.
  bool stops_at_one;
};

struct ChainLevel {
  // Its range in ChainLayout::rows.
  std::size_t first_row;
  std::size_t end_row;
  // ChainLayout::likeness[first_likeness + code] is for a query with that code, from -1 on.
  std::size_t first_likeness;
  // Of the decision that may stop at this level: the reference weight of its rarer and its commoner
  // outcome, each with half an observation more.
  double rarer;
  double commoner;
  bool ones_are_rarer;
};

struct ChainLayout {
  const ChainColumn* columns;
  const ChainLevel* levels;
  const std::uint32_t* rows;
  // How much likelier a code is as a copy of a level than at its frequency.
  const double* likeness;
  // For each kernel: its chance of copying, and 1 if its shares are recalibrated or else 0.
  const double* copy_chances;
  const double* recalibrated;
  std::size_t reference_rows;
};

struct ChainState {
  // [reference row][lane].
  double* weights;
  // Their sums, and the greatest that those have been since they were last added up afresh.
  double totals[kChainLanes];
  double peaks[kChainLanes];
  // The weight that each lane's query has left out.
  double removed[kChainLanes];
  // Of the rarer outcomes so far: those that the kernel foresaw and how many it did, and those that
  // it missed and how many their frequencies would explain.
  double hits[kChainLanes];
  double foreseen[kChainLanes];
  double misses[kChainLanes];
  double explained[kChainLanes];
  // [level][lane], for one column.
  double* masses;
};

struct ChainKernels {
  // For each column in [first, end): writes shares[decision][lane], and then weighs the reference
  // rows by codes[column][query]. A code of -1 changes nothing.
  void (*advance)(const ChainLayout& layout, ChainState& state, std::size_t first, std::size_t end,
                  const std::int16_t* codes, double* shares);
  // out[decision][lane] is the log odds of the share, once mixed with a little of the frequency.
  void (*smoothed_log_odds)(const double* shares, const double* frequencies, std::size_t decisions,
                            double* out);
};

}  // namespace walshkde
