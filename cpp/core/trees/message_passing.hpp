// Tree kernels at queries with gaps (missing values): exact sums over the gaps, by sum-product
// message passing (belief propagation) for each pair.
#pragma once

#include <cstdint>
#include <vector>

#include "core/bits/bit_matrix.hpp"
#include "core/pairwise/pairing.hpp"
#include "core/trees/tree_factors.hpp"

namespace walshkde {

struct GapProblem {
  TreeKernel kernel;
  TreeReference reference;
  BitView queries;
  BitView gaps;
  Pairing pairing;
};

// log_sums[query] as in pair_sums, for the cells that are not gaps. With `fill`, returns the chance
// of a 1 in each gap, in row order.
std::vector<double> tree_gap_sums(const GapProblem& problem, bool fill, double* log_sums,
                                  const Job& job);

// The same log sums, and `count` draws of each query's gaps given its known cells, as whole rows in
// out[query][draw][column]. Each draw in turn takes a number in [0, 1) from `uniforms` to pick the
// reference row, and then one for each gap. The rows of an impossible query are not written.
void tree_gap_draws(const GapProblem& problem, std::size_t count, const double* uniforms,
                    double* log_sums, std::uint8_t* out, const Job& job);

}  // namespace walshkde
