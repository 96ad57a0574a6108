#include "core/pairwise/reference_index.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <stdexcept>

#include "core/backend/backend.hpp"

namespace walshkde {
namespace {

constexpr std::uint32_t kEndOfList = UINT32_MAX;
constexpr double kSlabCyclesPerBit = 0.5;
constexpr double kPostingCycles = 8;

// A list is walked only when one of the queries in a tile has the feature too.
double list_cycles(double share) {
  double unused = 1 - share;
  for (std::size_t lanes = 1; lanes < kLanes; lanes *= 2) unused *= unused;
  return kPostingCycles * share * (1 - unused);
}

// [half word][row] of a bit matrix.
std::vector<std::uint32_t> to_slabs(BitView bits, const Job& job) {
  std::vector<std::uint32_t> slabs(divide_up(bits.columns, kSlabBits) * bits.rows);
  const std::size_t count = divide_up(bits.columns, kSlabBits);
  parallel_for(job, bits.rows, 4.0 * static_cast<double>(count), [&](std::size_t row) {
    for (std::size_t slab = 0; slab < count; ++slab) {
      slabs[slab * bits.rows + row] =
          static_cast<std::uint32_t>(bits.row(row)[slab / 2] >> slab % 2 * kSlabBits);
    }
  });
  return slabs;
}

}  // namespace

double feature_cycles(double share) {
  return std::min(list_cycles(share), kSlabCyclesPerBit) / kLanes;
}

ReferenceIndex::ReferenceIndex(BitView bits, const Job& job)
    : ReferenceIndex(bits, Conjunctions(bits.columns, nullptr, 0), job) {}

ReferenceIndex::ReferenceIndex(BitView bits, const Conjunctions& conjunctions, const Job& job)
    : rows(bits.rows), features(conjunctions.features()), row_starts(rows + 1) {
  if (rows == 0 || std::max(rows, features) >= INT32_MAX) {
    throw std::invalid_argument("The engine takes from 1 to 2^31 - 2 rows and features.");
  }
  std::vector<std::uint32_t> listed(features + 1);
  std::vector<std::uint32_t> counts(features);
  const auto cost = static_cast<double>(features);
  parallel_for(job.on_one_thread(), rows, cost, [&](std::size_t row) {
    const std::size_t count = conjunctions.list(bits.row(row), listed.data());
    for (std::size_t i = 0; i < count; ++i) ++counts[listed[i]];
  });
  sort_features(counts);

  const std::size_t words = divide_up(common.size(), 64);
  std::vector<std::uint64_t> common_rows(rows * words);
  std::vector<std::size_t> filled(starts);
  rare_features.reserve(postings.size() - features);
  parallel_for(job.on_one_thread(), rows, cost, [&](std::size_t row) {
    const std::size_t count = conjunctions.list(bits.row(row), listed.data());
    for (std::size_t i = 0; i < count; ++i) {
      if (position[listed[i]] != kRare) {
        set_bit(&common_rows[row * words], position[listed[i]]);
      } else {
        postings[filled[listed[i]]++] = static_cast<std::uint32_t>(row);
        rare_features.push_back(listed[i]);
      }
    }
    row_starts[row + 1] = rare_features.size();
  });

  const BitView by_row{common_rows.data(), rows, common.size()};
  feature_slabs = to_slabs(by_row, job);
  std::vector<std::uint64_t> columns(common.size() * divide_up(rows, 64));
  transpose(by_row, columns.data(), job);
  row_slabs = to_slabs({columns.data(), common.size(), rows}, job);
}

void ReferenceIndex::sort_features(const std::vector<std::uint32_t>& counts) {
  position.assign(features, kRare);
  starts.assign(features + 1, 0);
  for (std::size_t feature = 0; feature < features; ++feature) {
    const double share = static_cast<double>(counts[feature]) / static_cast<double>(rows);
    product_cost += feature_cycles(share) * static_cast<double>(rows * kLanes);
    const bool is_common = list_cycles(share) > kSlabCyclesPerBit;
    if (is_common) {
      position[feature] = static_cast<std::uint32_t>(common.size());
      common.push_back(static_cast<std::uint32_t>(feature));
    }
    starts[feature + 1] = starts[feature] + (is_common ? 0 : counts[feature]) + 1;
  }
  postings.assign(starts.back(), kEndOfList);
}

void ReferenceIndex::add_row_sums(const double* values, double* out) const {
  std::array<double, 256> sums{};
  // Compensated summation, since thousands of equal terms all round the same way.
  std::vector<double> lost(rows);
  const auto add = [&](std::size_t row, double term) {
    const double sum = out[row] + term;
    lost[row] += term - (sum - out[row]);
    out[row] = sum;
  };
  for (std::size_t first = 0; first < common.size(); first += 8) {
    const std::uint32_t* slab = byte_sums(values, first, sums.data());
    for (std::size_t row = 0; row < rows; ++row) add(row, sums[slab[row] >> first % 32 & 255U]);
  }
  for (std::size_t feature = 0; feature < features; ++feature) {
    if (values[feature] == 0) continue;
    for (const std::uint32_t* row = &postings[starts[feature]]; *row != kEndOfList; ++row) {
      add(*row, values[feature]);
    }
  }
  for (std::size_t row = 0; row < rows; ++row) out[row] += lost[row];
}

void ReferenceIndex::add_plain_row_sums(const double* values, double* out) const {
  std::array<std::array<double, 256>, 4> sums{};
  for (std::size_t first = 0; first < common.size(); first += 32) {
    const std::uint32_t* slab = &feature_slabs[first / 32 * rows];
    for (std::size_t byte = 0; byte < 4; ++byte)
      byte_sums(values, first + 8 * byte, sums[byte].data());
    for (std::size_t row = 0; row < rows; ++row) {
      const std::uint32_t bits = slab[row];
      out[row] += (sums[0][bits & 255U] + sums[1][bits >> 8U & 255U]) +
                  (sums[2][bits >> 16U & 255U] + sums[3][bits >> 24U]);
    }
  }
  for (std::size_t feature = 0; feature < features; ++feature) {
    const double value = values[feature];
    if (value == 0) continue;
    for (const std::uint32_t* row = &postings[starts[feature]]; *row != kEndOfList; ++row) {
      out[*row] += value;
    }
  }
}

const std::uint32_t* ReferenceIndex::byte_sums(const double* values, std::size_t first,
                                               double* sums) const {
  for (std::size_t bit = 0; bit < 8 && first + bit < common.size(); ++bit) {
    const std::size_t known = std::size_t{1} << bit;
    for (std::size_t rest = 0; rest < known; ++rest) {
      sums[known + rest] = sums[rest] + values[common[first + bit]];
    }
  }
  return feature_slabs.data() + first / 32 * rows;
}

void ReferenceIndex::add_feature_sums(const double* values, double* out) const {
  for (std::size_t row = 0; row < rows; ++row) {
    for_each_feature(row, [&](std::size_t feature) { out[feature] += values[row]; });
  }
}

}  // namespace walshkde
