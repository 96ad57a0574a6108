// The sums of pair_sums for tuning, which needs few digits: scores in single precision, and in
// place of the exact gradient, that over a few reference rows drawn for each query.
#pragma once

#include "core/pairwise/bilinear_form.hpp"
#include "core/pairwise/pairing.hpp"

namespace walshkde {

// log_sums as in pair_sums, to about 0.01. neighbors[query] receives `draws` rows in ascending
// order, by systematic sampling in proportion to their terms. The draws depend on the query's bits
// and the seed alone: not on the other queries, the threads or the instruction set.
void rough_sums(const BilinearForm& form, BitView queries, Pairing pairing, std::size_t draws,
                std::uint64_t seed, double* log_sums, std::int64_t* neighbors, const Job& job);

// The moments of pair_sums, with each query's coefficient divided evenly among its neighbors.
void neighbor_moments(const BilinearForm& form, BitView queries, const std::int64_t* neighbors,
                      std::size_t draws, const double* coefficients, double* moments,
                      const Job& job);

}  // namespace walshkde
