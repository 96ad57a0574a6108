#include "core/logistic/design.hpp"

#include <array>

#include "core/backend/dispatch.hpp"

namespace walshkde {
namespace {

// A list is the faster with fewer ones than this for each word.
constexpr std::size_t kListedOnes = 6;

}  // namespace

Design::Design(BitView columns, BitView gaps, const double* fills)
    : columns_(columns), gaps_(gaps), fills_(width()), listed_(width()) {
  const std::vector<std::uint64_t> none(words());
  for (std::size_t j = 0; j < width(); ++j) {
    fills_[j] = gaps.rows == 0 ? 0 : static_cast<float>(fills[j]);
    const std::size_t ones = backend().count_differing(columns.row(j), none.data(), words());
    listed_[j] = fills_[j] == 0 && ones < kListedOnes * words();
    if (listed_[j]) {
      for_each_bit(columns.row(j), words(),
                   [&](std::size_t row) { lists_.push_back(static_cast<std::uint32_t>(row)); });
    }
    starts_.push_back(lists_.size());
    cycles_ += static_cast<double>(10 + (listed_[j] ? 2 * ones : 12 * words()));
  }
}

BitColumn Design::packed(std::size_t column) const {
  return {columns_.row(column), fills_[column] == 0 ? nullptr : gaps_.row(column), fills_[column],
          words()};
}

double Design::dot(std::size_t column, const float* values) const {
  if (!listed_[column]) return backend().columns.dot_bits(packed(column), values);
  std::array<float, 2> sums{};
  std::size_t i = starts_[column];
  for (; i + 1 < starts_[column + 1]; i += 2) {
    sums[0] += values[lists_[i]];
    sums[1] += values[lists_[i + 1]];
  }
  return sums[0] + sums[1] + (i < starts_[column + 1] ? values[lists_[i]] : 0);
}

double Design::squared_dot(std::size_t column, const float* values, double plain) const {
  if (fills_[column] == 0) return plain;
  const double of_gaps =
      backend().columns.dot_bits({gaps_.row(column), nullptr, 0, words()}, values);
  return plain - fills_[column] * (1.0 - fills_[column]) * of_gaps;
}

void Design::add_scaled(std::size_t column, float amount, const float* values, float* out) const {
  if (!listed_[column])
    return backend().columns.add_scaled_bits(amount, packed(column), values, out);
  for (std::size_t i = starts_[column]; i < starts_[column + 1]; ++i) {
    out[lists_[i]] += amount * values[lists_[i]];
  }
}

}  // namespace walshkde
