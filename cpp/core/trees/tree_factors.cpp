#include "core/trees/tree_factors.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace walshkde {
namespace {

using ByCode = std::array<double, kCodes>;

// The coefficients of 1, y, y_first and y y_first.
ByCode coefficients(const double* logs) {
  return {logs[0], logs[1] - logs[0], logs[2] - logs[0], (logs[3] - logs[2]) - (logs[1] - logs[0])};
}

}  // namespace

TreeFactors::TreeFactors(TreeKernel tree, std::size_t columns)
    : kernel(tree),
      width(columns),
      logs_(width * kStates * kCodes),
      zero_states_(width),
      octaves_(width) {
  constexpr double kCloseToZero = 1e-30;
  for (std::size_t column = 0; column < width; ++column) {
    const double* table = probabilities(column, 0);
    for (std::size_t i = 0; i < kStates * kCodes; ++i) {
      logs_[column * kStates * kCodes + i] = std::log(table[i]);
      if (table[i] == 0) zero_states_[column] |= 1U << (i / kCodes);
    }
    const double least = *std::min_element(table, table + kStates * kCodes);
    octaves_[column] = least < kCloseToZero ? HUGE_VAL : -std::log2(least);
  }
}

BilinearForm TreeFactors::form(const TreeReference& reference) const {
  const auto is_used = [&](std::int64_t column) {
    if (column < 0) return false;
    const std::uint64_t* words = reference.columns.row(column);
    return std::any_of(words, words + reference.columns.words(), [](auto w) { return w != 0; });
  };
  std::vector<BilinearEntry> entries;
  for (std::size_t column = 0; column < width; ++column) {
    const std::int64_t* parents = kernel.parents + 2 * column;
    // Features that no reference row has would only slow each query that leaves the factor out.
    const bool own = is_used(static_cast<std::int64_t>(column));
    const bool first = is_used(parents[0]);
    const std::array<bool, kCodes> used{true, own, first, own && first};
    const auto add = [&](std::int32_t feature, const ByCode& plus, const ByCode& minus) {
      for (std::size_t code = 0; code < kCodes; ++code) {
        if (!used[code]) continue;
        const std::int32_t answer = reference.features[column * kCodes + code];
        entries.push_back({feature, answer, plus[code] - minus[code]});
      }
    };
    const auto start = static_cast<std::int32_t>(column * kStates);
    const ByCode base = has_zero(column, 0) ? ByCode{} : coefficients(logs(column, 0));
    add(-1, base, {});
    add(start, {}, base);
    const int states = parents[0] < 0 ? 2 : parents[1] < 0 ? 4 : 8;
    for (int state = 1; state < states; ++state) {
      if (!has_zero(column, state)) add(start + state, coefficients(logs(column, state)), base);
    }
  }
  return {reference.index, width * kStates, entries};
}

}  // namespace walshkde
