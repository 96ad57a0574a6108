// Kernels on columns with levels, at queries with gaps: sum-product message passing for each pair.
// It covers the columns that a gap touches, which are the gaps and their children.
#pragma once

#include <cstddef>
#include <cstdint>

#include "core/infra/scheduler.hpp"

namespace walshkde {

struct LevelTree {
  std::size_t columns;
  // The columns, parents before children; each one's parent or -1; and its number of levels.
  const std::int64_t* order;
  const std::int64_t* parents;
  const std::int64_t* levels;
  // Column j's P(x | parent's x, y) starts at probabilities[starts[j]], as [parent's x][y][x].
  const std::int64_t* starts;
  const double* probabilities;
};

// [row][column] codes of levels. A query's gaps are -1.
struct Codes {
  const std::int16_t* data;
  std::size_t rows;
};

// scores[query][row] += the log of the touched columns' factor, with the gaps summed out.
void add_gap_scores(const LevelTree& tree, Codes reference, Codes queries, double* scores,
                    const Job& job);

// chances[query][column's level] = the mean, under shares[query][row], of that level's chance in a
// gap given the known cells and the row. `chances` has a place for every level, and starts at 0.
void add_gap_chances(const LevelTree& tree, Codes reference, Codes queries, const double* shares,
                     double* chances, const Job& job);

// Draws the gaps of queries[i] given reference row rows[i], in place, by uniforms[i][column].
void draw_level_gaps(const LevelTree& tree, Codes reference, const std::int64_t* rows,
                     const double* uniforms, std::int16_t* queries, std::size_t count,
                     const Job& job);

}  // namespace walshkde
