// Hamming distances between all pairs of rows: exact, or with a cost for each column, bounded from
// below. Each is the two rows' own distances from a base row, less twice their overlap.
//
// The scan is bit-sliced: the reference is stored as one bit plane for each column, and carry-save
// adders count the overlaps of kScanRows rows at once. A panel (of queries) meets a band (of
// reference rows), one strip (of columns) at a time.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <vector>

#include "core/bits/bit_matrix.hpp"
#include "core/hamming/quantization.hpp"
#include "core/infra/buffer.hpp"

namespace walshkde {

// Some of one query's distances: to the reference rows from `first` on.
struct DistanceRun {
  std::size_t query;
  std::size_t first;
  const std::uint16_t* distances;
  std::size_t count;
};

// Compared as signed numbers, since SSE2 has no unsigned minimum. `flip` reverses the order.
inline std::uint16_t lowest_of(const std::uint16_t* distances, std::size_t count,
                               std::uint16_t flip = 0) {
  const std::uint16_t key = flip ^ 0x8000U;
  std::int16_t lowest = INT16_MAX;
#pragma GCC unroll 1
  for (std::size_t i = 0; i < count; ++i) {
    lowest = std::min(lowest, static_cast<std::int16_t>(distances[i] ^ key));
  }
  return static_cast<std::uint16_t>(lowest) ^ key;
}

inline std::uint16_t highest_of(const std::uint16_t* distances, std::size_t count) {
  return lowest_of(distances, count, UINT16_MAX);
}

class Scanner {
 public:
  Scanner(BitView reference, Quantization quantization, const Job& job);

  // Hands `take` each query's runs in ascending order, never two of one query at once. Calls
  // `finish` on the calling thread for each range of queries that has had all its runs.
  // If `symmetric`, the queries are the reference, and each pair is computed only once.
  void scan(BitView queries, bool symmetric, const std::function<void(DistanceRun)>& take,
            const std::function<void(Range, const Job&)>& finish, const Job& job) const;

  [[nodiscard]] const Quantization& quantization() const { return quantization_; }

 private:
  class Panel;

  void lay_out(BitView reference, std::size_t block, std::size_t strip);
  [[nodiscard]] std::uint16_t own_distance(const std::uint64_t* row) const;
  [[nodiscard]] Range words_of(std::size_t strip) const;
  [[nodiscard]] std::size_t start_of(std::size_t block, std::size_t strip) const;

  Quantization quantization_;
  std::size_t rows_;
  std::size_t words_;
  std::size_t strips_;
  // Each column's commoner value, which makes rows differ from it in few bits.
  std::vector<std::uint64_t> base_;
  std::vector<std::uint16_t> own_distances_;
  // [block of kScanRows rows][strip][an empty plane, then one for each column].
  UninitializedBuffer<std::uint64_t> planes_;
};

}  // namespace walshkde
