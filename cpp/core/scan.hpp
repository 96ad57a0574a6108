// Popcount distances between all pairs of rows, with a whole-number scale for each word.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <vector>

#include "core/bits.hpp"
#include "core/buffer.hpp"

namespace walshkde {

// Some of one query's distances: to the reference rows from `first` on.
struct DistanceRun {
  std::size_t query;
  std::size_t first;
  const std::uint16_t* distances;
  std::size_t count;
};

class Scanner {
 public:
  // The scale at which a differing bit counts exactly one.
  static constexpr std::uint16_t kUnitScale = 256;
  static constexpr std::size_t kMaxDistance = UINT16_MAX;

  // The scales must keep every distance within kMaxDistance.
  Scanner(BitView reference, std::vector<std::uint16_t> scales, const Job& job);

  // Hands `take` each query's runs in ascending order, never two of one query at once. Calls
  // `finish` on the calling thread for each range of queries that has had all its runs.
  // If `symmetric`, the queries are the reference, and each pair is computed only once.
  void scan(BitView queries, bool symmetric, const std::function<void(DistanceRun)>& take,
            const std::function<void(Range, const Job&)>& finish, const Job& job) const;

 private:
  std::vector<std::uint16_t> scales_;
  std::size_t rows_;
  // [block of kScanRows rows][nibble][row].
  Buffer<std::uint8_t> nibbles_;
};

}  // namespace walshkde
