// How reference rows count in each query's sum.
#pragma once

#include <cstddef>
#include <cstdint>

namespace walshkde {

struct Pairing {
  // Per reference row; finite.
  const double* log_weights;
  // Per query, or null: the reference row that the query is, and the log of the share of that
  // row's weight that stays in. A negative row means none.
  const std::int64_t* own_rows;
  const double* log_kept_shares;
  // Per query, or null: the weight of the query's log sum in the gradient.
  const double* coefficients;

  [[nodiscard]] std::int64_t own_row(std::size_t query) const {
    return own_rows != nullptr ? own_rows[query] : -1;
  }
};

}  // namespace walshkde
