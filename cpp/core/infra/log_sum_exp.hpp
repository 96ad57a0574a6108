// Sums of terms that are held as logarithms.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <vector>

namespace walshkde {

// Terms this many nats below the largest can be dropped: together they are under 1e-15 of it.
inline double negligible_depth(std::size_t rows) {
  return 34.6 + std::log(static_cast<double>(rows));
}

// Turns log terms into shares, and returns the log of their sum.
inline double softmax_in_place(std::vector<double>& terms) {
  double peak = std::numeric_limits<double>::lowest();
  for (const double term : terms) peak = std::max(peak, term);
  double sum = 0;
  for (double& term : terms) sum += term = std::exp(term - peak);
  for (double& term : terms) term = sum > 0 ? term / sum : 0;
  return peak + std::log(sum);
}

}  // namespace walshkde
