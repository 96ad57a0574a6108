// Product kernels on the table of all 2^n cells. Every factor is non-negative, so unlike a Walsh
// transform these butterflies keep their relative accuracy in the smallest cell.
#pragma once

#include <cstddef>

#include "core/parallel.hpp"

namespace walshkde {

// factors[j][x][y] is P(column j is x | it was y).
struct ProductKernel {
  const double* factors;
  std::size_t columns;
};

// out[x] = sum over y != x of K(x | y) weights[y]. The cell's own term is left for the caller to
// add, since subtracting it would cancel.
void smooth_others(ProductKernel kernel, const double* weights, double* out, const Job& job);

// counts[j][a][b] = sum over y != x of pull[x] K(x | y) weights[y], where x_j = a and y_j = b.
void count_others(ProductKernel kernel, const double* weights, const double* pull, double* counts,
                  const Job& job);

}  // namespace walshkde
