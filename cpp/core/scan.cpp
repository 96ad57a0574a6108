#include "core/scan.hpp"

#include <utility>

#include "core/dispatch.hpp"

namespace walshkde {
namespace {

void spread_nibbles(std::uint64_t word, std::uint8_t* out, std::size_t stride) {
  for (std::size_t nibble = 0; nibble < kNibblesPerWord; ++nibble, word >>= 4U) {
    out[nibble * stride] = word & 15U;
  }
}

}  // namespace

Scanner::Scanner(BitView reference, std::vector<std::uint16_t> scales, const Job& job)
    : scales_(std::move(scales)),
      stride_(divide_up(reference.rows, kScanRows) * kScanRows),
      nibbles_(stride_ * scales_.size() * kNibblesPerWord) {
  constexpr std::size_t kHalf = kScanRows / 2;
  const std::size_t words = scales_.size();
  parallel_for(job, stride_ / kScanRows * words, 30.0 * kScanRows, [&](std::size_t item) {
    const std::size_t top = item / words * kScanRows;
    for (std::size_t row = 0; row < kScanRows && top + row < reference.rows; ++row) {
      // The two halves are interleaved because nibble_tile separates even bytes from odd ones.
      const std::size_t place = row % kHalf * 2 + row / kHalf;
      spread_nibbles(reference.row(top + row)[item % words],
                     &nibbles_[item * kNibblesPerWord * kScanRows + place], kScanRows);
    }
  });
}

double Scanner::batch_cost() const {
  return static_cast<double>(kBatch * stride_) * (2 + static_cast<double>(scales_.size()) / 3);
}

void Scanner::scan(BitView queries, Range range, Buffer<std::uint16_t>& out,
                   Team::Worker& worker) const {
  const std::size_t words = scales_.size();
  const std::size_t length = words * kNibblesPerWord;
  const std::size_t count = divide_up(range.end - range.begin, kScanQueries) * kScanQueries;
  std::vector<std::uint8_t> probes(count * length);
  for (std::size_t query = 0; query < range.end - range.begin; ++query) {
    std::uint8_t* target = &probes[(query - query % kScanQueries) * length + query % kScanQueries];
    for (std::size_t word = 0; word < words; ++word, target += kNibblesPerWord * kScanQueries) {
      spread_nibbles(queries.row(range.begin + query)[word], target, kScanQueries);
    }
  }
  out.resize(count * stride_);
  for (std::size_t top = 0; top < stride_; top += kScanRows) {
    worker.checkpoint();
    for (std::size_t query = 0; query < count; query += kScanQueries) {
      backend().nibble_tile(&probes[query * length], &nibbles_[top * length], scales_.data(), words,
                            &out[query * stride_ + top], stride_);
    }
  }
}

}  // namespace walshkde
