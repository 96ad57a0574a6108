// The bit columns of a regression. Rare ones are lists of rows; the others stay packed.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/backend/backend.hpp"
#include "core/bits/bit_matrix.hpp"

namespace walshkde {

class Design {
 public:
  // Both have a row for each column. `gaps` may have no rows; a gap's value is fills[column].
  Design(BitView columns, BitView gaps, const double* fills);

  [[nodiscard]] std::size_t rows() const { return columns_.columns; }
  [[nodiscard]] std::size_t words() const { return columns_.words(); }
  [[nodiscard]] std::size_t width() const { return columns_.rows; }
  // Rough CPU cycles of a product with every column.
  [[nodiscard]] double cycles() const { return cycles_; }

  // The sums over rows of column * values, and of column^2 * values given the former.
  [[nodiscard]] double dot(std::size_t column, const float* values) const;
  [[nodiscard]] double squared_dot(std::size_t column, const float* values, double plain) const;
  // out += amount * column * values.
  void add_scaled(std::size_t column, float amount, const float* values, float* out) const;

 private:
  [[nodiscard]] BitColumn packed(std::size_t column) const;

  BitView columns_;
  BitView gaps_;
  std::vector<float> fills_;
  std::vector<bool> listed_;
  std::vector<std::size_t> starts_{0};
  std::vector<std::uint32_t> lists_;
  double cycles_ = 0;
};

}  // namespace walshkde
