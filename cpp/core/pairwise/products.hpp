// A bit matrix times real vectors, and its transpose times real vectors. Each vector is a row of a
// C-ordered matrix, and its result depends neither on the others nor on the number of threads.
#pragma once

#include <cstddef>

#include "core/pairwise/reference_index.hpp"

namespace walshkde {

// out[k][row] is the sum of vectors[k][feature] over the row's features, for k below `count`.
void bit_product(const ReferenceIndex& bits, const double* vectors, std::size_t count, double* out,
                 const Job& job);

// out[k][feature] is the sum of vectors[k][row] over the rows that have the feature.
void transposed_bit_product(const ReferenceIndex& bits, const double* vectors, std::size_t count,
                            double* out, const Job& job);

}  // namespace walshkde
