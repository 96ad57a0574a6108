// Walsh terms: sets of columns, whose sign in a row is -1 if an odd number of them are set.
// `columns` is always the transposed data, so that a term is the XOR of a few bit vectors.
#pragma once

#include <cstddef>
#include <cstdint>

#include "core/bits/bit_matrix.hpp"
#include "core/walsh/ranking.hpp"

namespace walshkde {

// [term][order] column numbers, padded with -1.
struct TermList {
  const std::int64_t* members;
  std::size_t count;
  std::size_t order;
};

// out[term] = sum over rows of values[row] * sign.
void sum_over_rows(BitView columns, TermList terms, const double* values, double* out,
                   const Job& job);

// out[row] = sum over terms of values[term] * sign.
void sum_over_terms(BitView columns, TermList terms, const double* values, double* out,
                    const Job& job);

// Of all terms of this order, the `limit` whose weighted sum of signs is largest in magnitude and
// above `floor`. Null weights are all one, and are counted by popcount.
Ranking strongest_terms(BitView columns, const double* weights, std::size_t order, double floor,
                        std::size_t limit, const Job& job);

}  // namespace walshkde
