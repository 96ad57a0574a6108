#include "core/pairwise/nearest.hpp"

#include <algorithm>
#include <numeric>

namespace walshkde {

void to_tanimoto(double* shared, std::size_t queries, std::size_t rows, const double* query_sizes,
                 const double* row_sizes, const double* unknown, const Job& job) {
  // Added to both sides, so that two rows without ones are alike.
  constexpr double kEmpty = 0x1p-30;
  parallel_for(job, queries, 8.0 * static_cast<double>(rows), [&](std::size_t query) {
    double* own = shared + query * rows;
    const double size = query_sizes[query] + kEmpty;
    for (std::size_t row = 0; row < rows; ++row) {
      const double ignored = unknown == nullptr ? 0 : unknown[query * rows + row];
      own[row] = (own[row] + kEmpty) / (size + row_sizes[row] - ignored - own[row]);
    }
  });
}

void largest_places(const double* values, std::size_t queries, std::size_t rows, std::size_t count,
                    std::int64_t* places, const Job& job) {
  parallel_for(job, queries, 4.0 * static_cast<double>(rows), [&](std::size_t query) {
    const double* own = values + query * rows;
    const auto is_ahead = [&](std::int64_t a, std::int64_t b) {
      return own[a] > own[b] || (own[a] == own[b] && a < b);
    };
    // A heap, with the last of the best so far on top.
    std::int64_t* const best = places + query * count;
    std::iota(best, best + count, 0);
    std::make_heap(best, best + count, is_ahead);
    double last = own[best[0]];
    for (std::size_t row = count; row < rows; ++row) {
      if (own[row] <= last) continue;
      std::pop_heap(best, best + count, is_ahead);
      best[count - 1] = static_cast<std::int64_t>(row);
      std::push_heap(best, best + count, is_ahead);
      last = own[best[0]];
    }
    std::sort_heap(best, best + count, is_ahead);
  });
}

}  // namespace walshkde
