// Bit matrices: rows of 64-bit words, column j in bit j % 64 of word j / 64, spare bits zero.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/infra/buffer.hpp"
#include "core/infra/scheduler.hpp"

namespace walshkde {

struct BitView {
  const std::uint64_t* data;
  std::size_t rows;
  std::size_t columns;

  [[nodiscard]] bool same_as(BitView other) const {
    return data == other.data && rows == other.rows;
  }
  [[nodiscard]] std::size_t words() const { return divide_up(columns, 64); }
  [[nodiscard]] const std::uint64_t* row(std::size_t index) const { return data + index * words(); }
};

inline bool test_bit(const std::uint64_t* words, std::size_t bit) {
  return (words[bit / 64] >> bit % 64 & 1U) != 0;
}

inline void set_bit(std::uint64_t* words, std::size_t bit) {
  words[bit / 64] |= std::uint64_t{1} << bit % 64;
}

template <class Visit>
void for_each_bit(const std::uint64_t* words, std::size_t count, Visit visit) {
  for (std::size_t word = 0; word < count; ++word) {
    for (std::uint64_t rest = words[word]; rest != 0; rest &= rest - 1) {
      visit(word * 64 + static_cast<std::size_t>(__builtin_ctzll(rest)));
    }
  }
}

// `out` has bits.columns rows of bits.rows bits.
void transpose(BitView bits, std::uint64_t* out, const Job& job);

// For each row and one past the last, the bits set in the rows before it, from a column on.
std::vector<std::size_t> running_counts(BitView bits, std::size_t first_column);

// out[j] is the total weight of the rows that have column j set.
void column_sums(BitView bits, const double* weights, double* out, const Job& job);

// Returns one row of each pattern, in an order that depends on the patterns alone. pattern[i]
// receives the position of row i's pattern in that list.
std::vector<std::int64_t> distinct_rows(BitView bits, std::int64_t* pattern, const Job& job);

// places[query] is the query's place among `sorted`, which are in the order of distinct_rows, or
// -1.
void find_rows(BitView sorted, BitView queries, std::int64_t* places, const Job& job);

}  // namespace walshkde
