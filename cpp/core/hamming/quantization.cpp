#include "core/hamming/quantization.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "core/hamming/adder_schedule.hpp"

namespace walshkde {

Quantization::Quantization(std::size_t columns)
    : costs(divide_up(columns, 64) * 64), weights(columns, 1) {
  if (columns > kMaxScanColumns) {
    throw std::invalid_argument("An exact scan takes at most 65535 columns.");
  }
  std::fill_n(costs.begin(), columns, 1.0);
}

Quantization::Quantization(const double* column_costs, std::size_t columns)
    : costs(divide_up(columns, 64) * 64), weights(columns) {
  // Each strip's overlap and each row's own distance are rounded down.
  const std::size_t rounding = 2 * divide_up(columns, kStripColumns) + 4;
  if (rounding > kMaxScanDistance / 4 ||
      !std::all_of(column_costs, column_costs + columns,
                   [](double cost) { return cost >= 0 && std::isfinite(cost); })) {
    throw std::invalid_argument("A scan needs costs that are finite and >= 0, and not too many.");
  }
  std::copy_n(column_costs, columns, costs.begin());
  double step = 1e-9;
  for (const double cost : costs) step = std::max(step, cost / (kHeaviestColumn - 0.5));
  double weight = 0;
  double total = 0;
  double overrated = kMostOverrated;
  for (std::size_t j = 0; j < columns; ++j) {
    weight = std::max(weight, std::ceil(costs[j] / step));
    weights[j] = static_cast<std::uint16_t>(weight);
    total += weight;
    overrated += weight - costs[j] / step;
  }
  const auto room = static_cast<double>(kMaxScanDistance - 2 * rounding);
  while (std::ldexp(room, static_cast<int>(shift)) < total + 2 * overrated) ++shift;
  unit = std::ldexp(step, static_cast<int>(shift));
  lift = static_cast<std::uint16_t>(2 * overrated * step / unit + 4);
  bias = static_cast<std::uint16_t>(lift + rounding);
}

}  // namespace walshkde
