#include "core/scan.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "core/dispatch.hpp"

namespace walshkde {
namespace {

constexpr std::size_t kHalfBlock = kScanRows / 2;
// Columns of a block that are transposed together: one cache line of each of its rows.
constexpr std::size_t kMirrored = 32;

void spread_nibbles(std::uint64_t word, unsigned shift, std::uint8_t* out, std::size_t stride) {
  for (std::size_t nibble = 0; nibble < kNibblesPerWord; ++nibble, word >>= 4U) {
    out[nibble * stride] = (word & 15U) << shift;
  }
}

void lay_out_probes(BitView queries, Range panel, std::vector<std::uint8_t>& probes) {
  const std::size_t length = queries.words() * kNibblesPerWord;
  for (std::size_t i = 0; i < panel.end - panel.begin; ++i) {
    std::uint8_t* target = &probes[(i - i % kScanQueries) * length + i % kScanQueries];
    for (std::size_t word = 0; word < queries.words(); ++word) {
      spread_nibbles(queries.row(panel.begin + i)[word], 4,
                     target + word * kNibblesPerWord * kScanQueries, kScanQueries);
    }
  }
}

// Gives the rows of a block their distances to a full panel, from the panel's distances to them.
void mirror(const std::uint16_t* block, std::size_t stride, Range rows, std::size_t panel,
            const std::function<void(DistanceRun)>& take) {
  std::array<std::array<std::uint16_t, kScanRows>, kMirrored> runs;
  for (std::size_t row = rows.begin; row < rows.end; row += kMirrored, block += kMirrored) {
    for (std::size_t query = 0; query < kScanRows; ++query) {
      for (std::size_t i = 0; i < kMirrored; ++i) runs[i][query] = block[query * stride + i];
    }
    for (std::size_t i = 0; i < kMirrored && row + i < rows.end; ++i) {
      take({row + i, panel, runs[i].data(), kScanRows});
    }
  }
}

}  // namespace

Scanner::Scanner(BitView reference, std::vector<std::uint16_t> scales, const Job& job)
    : scales_(std::move(scales)),
      rows_(reference.rows),
      nibbles_(divide_up(rows_, kScanRows) * kScanRows * scales_.size() * kNibblesPerWord) {
  const std::size_t words = scales_.size();
  parallel_for(job, divide_up(rows_, kScanRows) * words, 30.0 * kScanRows, [&](std::size_t item) {
    const std::size_t top = item / words * kScanRows;
    for (std::size_t row = 0; row < kScanRows && top + row < rows_; ++row) {
      // The two halves are interleaved because nibble_tile separates even bytes from odd ones.
      const std::size_t place = row % kHalfBlock * 2 + row / kHalfBlock;
      spread_nibbles(reference.row(top + row)[item % words], 0,
                     &nibbles_[item * kNibblesPerWord * kScanRows + place], kScanRows);
    }
  });
}

void Scanner::scan(BitView queries, bool symmetric, const std::function<void(DistanceRun)>& take,
                   const std::function<void(Range, const Job&)>& finish, const Job& job) const {
  const std::size_t length = scales_.size() * kNibblesPerWord;
  const std::size_t blocks = divide_up(rows_, kScanRows);
  // Padded, so that the rows of a block fall in different cache sets.
  const std::size_t stride = blocks * kScanRows + kMirrored;
  const std::size_t height =
      divide_up(std::min(queries.rows, kScanRows), kScanQueries) * kScanQueries;
  Buffer<std::uint16_t> distances(height * stride);
  std::vector<std::uint8_t> probes(height * length);

  in_turn(job, divide_up(queries.rows, kScanRows), [&](std::size_t number, const Job& inner) {
    const Range panel{number * kScanRows, std::min(queries.rows, (number + 1) * kScanRows)};
    const std::size_t count = panel.end - panel.begin;
    const std::size_t first = symmetric ? panel.begin : 0;
    lay_out_probes(queries, panel, probes);
    const auto block_cost = static_cast<double>(5 * count * length);
    parallel_for(inner, blocks - first / kScanRows, block_cost, [&](std::size_t block) {
      const std::size_t top = first + block * kScanRows;
      for (std::size_t query = 0; query < count; query += kScanQueries) {
        backend().nibble_tile(&probes[query * length], &nibbles_[top * length], scales_.data(),
                              scales_.size(), &distances[query * stride + top], stride);
      }
      if (!symmetric || block == 0) return;
      mirror(&distances[top], stride, {top, std::min(rows_, top + kScanRows)}, panel.begin, take);
    });
    parallel_for(inner, count, 4.0 * static_cast<double>(rows_ - first), [&](std::size_t i) {
      take({panel.begin + i, first, &distances[i * stride + first], rows_ - first});
    });
    finish(panel, inner);
  });
}

}  // namespace walshkde
