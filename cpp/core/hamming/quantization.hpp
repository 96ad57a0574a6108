// Fixed-point quantization of the column costs, so that the scan's distances fit in 16 bits.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/infra/buffer.hpp"

namespace walshkde {

// No weighted distance reaches this.
constexpr std::size_t kMaxScanDistance = UINT16_MAX;
// An exact distance can be as large as the number of columns.
constexpr std::size_t kMaxScanColumns = kMaxScanDistance;

// A pair scanned at d costs at least (d - bias) * unit.
struct Quantization {
  // For exact distances.
  explicit Quantization(std::size_t columns);
  Quantization(const double* column_costs, std::size_t columns);

  // Padded to whole words.
  Buffer<double> costs;
  // Ascending, and at least the costs, in steps of unit / 2^shift.
  std::vector<std::uint16_t> weights;
  unsigned shift = 0;
  double unit = 1;
  // Added to each distance, so that an overrated overlap cannot make it negative.
  std::uint16_t lift = 0;
  std::uint16_t bias = 0;
};

}  // namespace walshkde
