// Tree kernels at queries with gaps (missing values): exact sums over the gaps, by sum-product
// message passing (belief propagation) for each pair.
#pragma once

#include <cstdint>
#include <vector>

#include "core/bits/bit_matrix.hpp"
#include "core/pairwise/pairing.hpp"

namespace walshkde {

struct TreeKernel {
  // The columns, parents before children.
  const std::int64_t* order;
  // Two for each column, -1 for none. The second is one of the first's.
  const std::int64_t* parents;
  // Each column's conditional probability table:
  // [column][x + 2 x_first + 4 x_second][y + 2 y_first], the probability of x.
  const double* probability_tables;
};

// log_sums[query] as in pair_sums, for the cells that are not gaps. With `fill`, returns the chance
// of a 1 in each gap, in row order.
std::vector<double> tree_gap_sums(TreeKernel kernel, BitView reference, BitView queries,
                                  BitView gaps, Pairing pairing, bool fill, double* log_sums,
                                  const Job& job);

}  // namespace walshkde
