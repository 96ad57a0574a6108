// Sums of exp(score) over all pairs of queries and reference rows, one tile at a time.
#pragma once

#include "core/pairwise/pairing.hpp"
#include "core/pairwise/scorer.hpp"

namespace walshkde {

// out[query][row] = score.
void pair_scores(Scoring scoring, BitView queries, double* out, const Job& job);

// log_sums[query] = log of the sum over rows of weight * exp(score). Given coefficients,
// moments[entry] is the derivative of their weighted total by that entry of the form.
void pair_sums(Scoring scoring, BitView queries, Pairing pairing, double* log_sums, double* moments,
               const Job& job);

// log_sums as above, from scores[query][row], which become each row's share of its query's sum.
void scores_to_shares(double* scores, std::size_t queries, std::size_t rows, Pairing pairing,
                      double* log_sums, const Job& job);

// log_sums as above. Returns Tile::read_out of every query, with the pairs' terms, times the
// query's coefficient over its sum, as their weights.
std::vector<double> pair_expectations(Scoring scoring, BitView queries, Pairing pairing,
                                      const double* gains, std::size_t first_feature,
                                      double* log_sums, const Job& job);

}  // namespace walshkde
