#include "core/bits/bit_matrix.hpp"

#include <algorithm>
#include <array>
#include <functional>
#include <numeric>
#include <string_view>

namespace walshkde {
namespace {

// The recursive block transpose, by delta swaps: swaps ever smaller off-diagonal quarters.
void transpose_block(std::array<std::uint64_t, 64>& block) {
  std::uint64_t mask = 0xffffffffU;
#pragma GCC unroll 6
  for (unsigned half = 32; half > 0; half /= 2, mask ^= mask << half) {
    for (unsigned start = 0; start < 64; start += 2 * half) {
      for (unsigned row = start; row < start + half; ++row) {
        const std::uint64_t swapped = (block[row] >> half ^ block[row + half]) & mask;
        block[row] ^= swapped << half;
        block[row + half] ^= swapped;
      }
    }
  }
}

}  // namespace

void transpose(BitView bits, std::uint64_t* out, const Job& job) {
  // Each item writes whole cache lines.
  constexpr std::size_t kBandRows = 512;
  const std::size_t out_words = divide_up(bits.rows, 64);
  const std::size_t items = divide_up(bits.rows, kBandRows) * bits.words();
  const auto cost = static_cast<double>(1000 * std::min(out_words, kBandRows / 64));
  parallel_for(job, items, cost, [&](std::size_t item) {
    const std::size_t first = item / bits.words() * kBandRows;
    const std::size_t word = item % bits.words();
    const std::size_t columns = std::min<std::size_t>(64, bits.columns - word * 64);
    for (std::size_t top = first; top < std::min(bits.rows, first + kBandRows); top += 64) {
      std::array<std::uint64_t, 64> block{};
      for (std::size_t row = top; row < std::min(bits.rows, top + 64); ++row) {
        block[row - top] = bits.row(row)[word];
      }
      transpose_block(block);
      std::uint64_t* target = out + word * 64 * out_words + top / 64;
      for (std::size_t bit = 0; bit < columns; ++bit) target[bit * out_words] = block[bit];
    }
  });
}

std::vector<std::size_t> running_counts(BitView bits, std::size_t first_column) {
  std::vector<std::size_t> counts{0};
  for (std::size_t row = 0; row < bits.rows; ++row) {
    counts.push_back(counts.back());
    for_each_bit(bits.row(row), bits.words(),
                 [&](std::size_t column) { counts.back() += column >= first_column ? 1 : 0; });
  }
  return counts;
}

void column_sums(BitView bits, const double* weights, double* out, const Job& job) {
  // Each thread owns whole cache lines of every row, and adds the rows in order.
  constexpr std::size_t kWords = 8;
  std::fill_n(out, bits.columns, 0.0);
  const double cost = 100.0 * static_cast<double>(bits.rows);
  parallel_for(job, divide_up(bits.words(), kWords), cost, [&](std::size_t strip) {
    const std::size_t first = strip * kWords;
    for (std::size_t row = 0; row < bits.rows; ++row) {
      for_each_bit(
          bits.row(row) + first, std::min(kWords, bits.words() - first),
          [&, weight = weights[row]](std::size_t bit) { out[first * 64 + bit] += weight; });
    }
  });
}

std::vector<std::int64_t> distinct_rows(BitView bits, std::int64_t* pattern, const Job& job) {
  const std::size_t words = bits.words();
  std::size_t capacity = 2;
  while (capacity < 2 * bits.rows) capacity *= 2;
  std::vector<std::int64_t> slots(capacity, -1);
  std::vector<std::int64_t> firsts;
  const double cost = 100.0 + 4.0 * static_cast<double>(words);
  parallel_for(job.on_one_thread(), bits.rows, cost, [&](std::size_t index) {
    const std::uint64_t* row = bits.row(index);
    const std::string_view bytes(reinterpret_cast<const char*>(row), words * 8);
    std::size_t slot = std::hash<std::string_view>{}(bytes) & (capacity - 1);
    while (slots[slot] >= 0 && !std::equal(row, row + words, bits.row(slots[slot]))) {
      slot = (slot + 1) & (capacity - 1);
    }
    if (slots[slot] < 0) firsts.push_back(slots[slot] = static_cast<std::int64_t>(index));
    pattern[index] = slots[slot];
  });

  std::sort(firsts.begin(), firsts.end(), [&](std::int64_t a, std::int64_t b) {
    return std::lexicographical_compare(bits.row(a), bits.row(a) + words, bits.row(b),
                                        bits.row(b) + words);
  });
  std::vector<std::int64_t>& position_of_first = slots;
  for (std::size_t position = 0; position < firsts.size(); ++position) {
    position_of_first[firsts[position]] = static_cast<std::int64_t>(position);
  }
  for (std::size_t row = 0; row < bits.rows; ++row) pattern[row] = position_of_first[pattern[row]];
  return firsts;
}

void find_rows(BitView sorted, BitView queries, std::int64_t* places, const Job& job) {
  const std::size_t words = sorted.words();
  parallel_for(job, queries.rows, 500, [&](std::size_t query) {
    const std::uint64_t* wanted = queries.row(query);
    std::size_t low = 0;
    for (std::size_t high = sorted.rows; low < high;) {
      const std::size_t middle = low + (high - low) / 2;
      const std::uint64_t* row = sorted.row(middle);
      if (std::lexicographical_compare(row, row + words, wanted, wanted + words)) {
        low = middle + 1;
      } else {
        high = middle;
      }
    }
    const bool found = low < sorted.rows && std::equal(wanted, wanted + words, sorted.row(low));
    places[query] = found ? static_cast<std::int64_t>(low) : -1;
  });
}

}  // namespace walshkde
