#include "core/pairwise/reference_index.hpp"

#include <algorithm>
#include <bitset>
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
  return kPostingCycles * share * (1 - std::pow(1 - share, kLanes));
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
    : rows(bits.rows), features(bits.columns), position(features, kRare), starts(features + 1) {
  if (rows == 0 || std::max(rows, features) >= INT32_MAX) {
    throw std::invalid_argument("The engine takes from 1 to 2^31 - 2 rows and features.");
  }
  const std::size_t words = divide_up(rows, 64);
  std::vector<std::uint64_t> columns(features * words);
  transpose(bits, columns.data(), job);

  for (std::size_t feature = 0; feature < features; ++feature) {
    const std::uint64_t* column = columns.data() + feature * words;
    std::size_t count = 0;
    for (std::size_t word = 0; word < words; ++word) {
      if (column[word] != 0) count += std::bitset<64>(column[word]).count();
    }
    const double share = static_cast<double>(count) / static_cast<double>(rows);
    product_cost += feature_cycles(share) * static_cast<double>(rows * kLanes);
    if (list_cycles(share) > kSlabCyclesPerBit) {
      position[feature] = static_cast<std::uint32_t>(common.size());
      if (common.size() != feature) std::copy_n(column, words, &columns[common.size() * words]);
      common.push_back(static_cast<std::uint32_t>(feature));
    } else {
      for_each_bit(column, words,
                   [&](std::size_t row) { postings.push_back(static_cast<std::uint32_t>(row)); });
    }
    postings.push_back(kEndOfList);
    starts[feature + 1] = postings.size();
  }

  const BitView common_columns{columns.data(), common.size(), rows};
  row_slabs = to_slabs(common_columns, job);
  std::vector<std::uint64_t> common_rows(rows * divide_up(common.size(), 64));
  transpose(common_columns, common_rows.data(), job);
  feature_slabs = to_slabs({common_rows.data(), rows, common.size()}, job);
}

template <class Visit>
void ReferenceIndex::for_each_entry(Visit visit) const {
  for (std::size_t first = 0; first < common.size(); first += kSlabBits) {
    for (std::size_t row = 0; row < rows; ++row) {
      const std::uint64_t slab = feature_slabs[first / kSlabBits * rows + row];
      for_each_bit(&slab, 1, [&](std::size_t bit) { visit(row, common[first + bit]); });
    }
  }
  for (std::size_t feature = 0; feature < features; ++feature) {
    for (std::size_t i = starts[feature]; postings[i] != kEndOfList; ++i)
      visit(postings[i], feature);
  }
}

void ReferenceIndex::add_row_sums(const double* values, double* out) const {
  // Compensated summation, since thousands of equal terms all round the same way.
  std::vector<double> lost(rows);
  for_each_entry([&](std::size_t row, std::size_t feature) {
    const double sum = out[row] + values[feature];
    lost[row] += values[feature] - (sum - out[row]);
    out[row] = sum;
  });
  for (std::size_t row = 0; row < rows; ++row) out[row] += lost[row];
}

void ReferenceIndex::add_feature_sums(const double* values, double* out) const {
  for_each_entry([&](std::size_t row, std::size_t feature) { out[feature] += values[row]; });
}

}  // namespace walshkde
