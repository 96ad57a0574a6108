// Popcount distances between all pairs of rows, with a whole-number scale for each word.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/bits.hpp"
#include "core/buffer.hpp"

namespace walshkde {

class Scanner {
 public:
  // Queries that share one pass over the reference.
  static constexpr std::size_t kBatch = 64;
  // The scale at which a differing bit counts exactly one.
  static constexpr std::uint16_t kUnitScale = 256;
  static constexpr std::size_t kMaxDistance = UINT16_MAX;

  // The scales must keep every distance within kMaxDistance.
  Scanner(BitView reference, std::vector<std::uint16_t> scales, const Job& job);

  // out[(query - range.begin) * stride() + row], for at most kBatch queries.
  void scan(BitView queries, Range range, Buffer<std::uint16_t>& out, Team::Worker& worker) const;

  [[nodiscard]] std::size_t stride() const { return stride_; }
  [[nodiscard]] double batch_cost() const;

 private:
  std::vector<std::uint16_t> scales_;
  std::size_t stride_;
  // [block of kScanRows rows][nibble][row].
  Buffer<std::uint8_t> nibbles_;
};

}  // namespace walshkde
