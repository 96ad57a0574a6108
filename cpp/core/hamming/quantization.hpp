// How the scan fits distances into 16 bits.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/infra/buffer.hpp"

namespace walshkde {

// No weighted distance reaches this.
constexpr std::size_t kMaxScanned = UINT16_MAX;

// A pair scanned at d costs at least (d - bias) * unit.
struct ScanScale {
  // For exact distances.
  explicit ScanScale(std::size_t columns);
  ScanScale(const double* column_costs, std::size_t columns);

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
