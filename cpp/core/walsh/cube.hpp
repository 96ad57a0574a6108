// Product kernels on the cube, the array of all 2^n cells. Every factor is non-negative, so unlike
// a Walsh transform these butterflies keep their relative accuracy in the smallest cell.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/infra/scheduler.hpp"

namespace walshkde {

// factors[j][x][y] is P(column j is x | it was y).
struct ProductKernel {
  const double* factors;
  std::size_t columns;
};

// out[x] = sum over y != x of K(x | y) weights[y]. The cell's own term is left for the caller to
// add, since subtracting it would cancel.
void smooth_others(ProductKernel kernel, const double* weights, double* out, const Job& job);

// The backward pass of smooth_others, given the upstream gradient by its output:
// counts[j][a][b] = sum over y != x of upstream[x] K(x | y) weights[y], where x_j = a and y_j = b.
void count_others(ProductKernel kernel, const double* weights, const double* upstream,
                  double* counts, const Job& job);

// For each query, the cube's total over all values of the bits in its mask of gaps (missing
// values). Returns, gap by gap in order, the part of that total in which the gap is 1.
std::vector<double> sum_out(const double* cube, const std::int64_t* cells, const std::int64_t* gaps,
                            std::size_t count, double* totals, const Job& job);

}  // namespace walshkde
