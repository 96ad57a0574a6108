// How reference rows count in each query's sum.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <vector>

namespace walshkde {

struct Pairing {
  // Per reference row; finite.
  const double* log_weights;
  // Per query, or null: the reference row that the query is, and the log of the share of that
  // row's weight that stays in. A negative row means none.
  const std::int64_t* own_rows;
  const double* log_kept;
  // Per query, or null: the weight of the query's log sum in the gradient.
  const double* coefficients;

  [[nodiscard]] std::int64_t own_row(std::size_t query) const {
    return own_rows != nullptr ? own_rows[query] : -1;
  }
};

// Terms this many nats below the largest can be dropped: together they are under 1e-15 of it.
inline double negligible_depth(std::size_t rows) {
  return 34.6 + std::log(static_cast<double>(rows));
}

// Turns log terms into shares, and returns the log of their sum.
inline double to_shares(std::vector<double>& terms) {
  double peak = std::numeric_limits<double>::lowest();
  for (const double term : terms) peak = std::max(peak, term);
  double sum = 0;
  for (double& term : terms) sum += term = std::exp(term - peak);
  for (double& term : terms) term = sum > 0 ? term / sum : 0;
  return peak + std::log(sum);
}

}  // namespace walshkde
