// Convolutions on the cube, summed term by term where a Walsh transform would cancel.
#pragma once

#include <cstddef>
#include <cstdint>

#include "core/infra/scheduler.hpp"

namespace walshkde {

struct WeightedCells {
  const std::int64_t* cells;
  const double* weights;
  std::size_t count;
};

// out[i] = sum over the sources other than cells[i] of weight * cube[source ^ cells[i]].
void xor_sums(const double* cube, WeightedCells sources, const std::int64_t* cells,
              std::size_t count, double* out, const Job& job);

// A function of the distance from 0 to n, as signs and logarithms.
struct Profile {
  const double* signs;
  const double* logs;
};

// For rows x and y at each given distance, the sum over all z of a(|x ^ z|) b(|z ^ y|).
void radial_product(Profile a, Profile b, std::size_t n, const std::int64_t* distances,
                    std::size_t count, double* signs, double* logs, const Job& job);

}  // namespace walshkde
