#include "core/bits/pack.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <stdexcept>

namespace walshkde {
namespace {

struct PackedWord {
  std::uint64_t ones = 0;
  unsigned seen = 0;
};

// 64 adjacent bytes at once; nothing unless all are 0 or 1. SWAR (SIMD within a register): one
// multiplication gathers the low bits of eight bytes in the top byte.
std::optional<PackedWord> pack_bytes(const char* cells) {
  constexpr std::uint64_t kLowBits = 0x0101010101010101U;
  constexpr std::uint64_t kGatherLowBits = 0x0102040810204080U;
  std::uint64_t ones = 0;
  std::uint64_t all = 0;
  for (std::size_t start = 0; start < 64; start += 8) {
    std::uint64_t eight = 0;
    std::memcpy(&eight, cells + start, 8);
    all |= eight;
    ones |= eight * kGatherLowBits >> 56U << start;
  }
  if ((all & ~kLowBits) != 0) return std::nullopt;
  return PackedWord{ones, ~ones != 0 ? kSawZero : 0};
}

template <class T>
PackedWord pack_word(const char* cells, std::size_t count, std::ptrdiff_t stride,
                     std::optional<double> threshold) {
  if (sizeof(T) == 1 && stride == 1 && count == 64 && !threshold) {
    if (const auto word = pack_bytes(cells)) return *word;
  }
  PackedWord word;
  for (std::size_t bit = 0; bit < count; ++bit, cells += stride) {
    T cell;
    std::memcpy(&cell, cells, sizeof(T));
    const auto value = static_cast<double>(cell);
    const unsigned one = threshold ? value > *threshold : value == 1;
    const unsigned zero = threshold ? value <= *threshold : value == 0;
    word.ones |= std::uint64_t{one} << bit;
    word.seen |= zero * kSawZero;
    if ((one | zero) == 0 || std::isinf(value)) {
      word.seen |= value == -1 ? kSawMinusOne : std::isnan(value) ? kSawGap : kSawOther;
    }
  }
  return word;
}

}  // namespace

template <class T>
void pack_dense(StridedMatrix matrix, std::optional<double> threshold, std::uint64_t* out,
                std::uint8_t* seen, const Job& job) {
  // Square blocks suit column-major input as well as row-major.
  constexpr std::size_t kRows = 64;
  const std::size_t words = divide_up(matrix.columns, 64);
  const double cost = 2.0 * static_cast<double>(kRows * matrix.columns);
  parallel_for(job, divide_up(matrix.rows, kRows), cost, [&](std::size_t block) {
    const std::size_t end = std::min(matrix.rows, (block + 1) * kRows);
    std::fill(seen + block * kRows, seen + end, 0);
    for (std::size_t word = 0; word < words; ++word) {
      const std::size_t count = std::min<std::size_t>(64, matrix.columns - word * 64);
      const char* top = matrix.data + static_cast<std::ptrdiff_t>(word * 64) * matrix.column_stride;
      for (std::size_t row = block * kRows; row < end; ++row) {
        const char* cells = top + static_cast<std::ptrdiff_t>(row) * matrix.row_stride;
        const PackedWord packed = pack_word<T>(cells, count, matrix.column_stride, threshold);
        out[row * words + word] = packed.ones;
        seen[row] |= packed.seen;
      }
    }
  });
}

template void pack_dense<double>(StridedMatrix, std::optional<double>, std::uint64_t*,
                                 std::uint8_t*, const Job&);
template void pack_dense<float>(StridedMatrix, std::optional<double>, std::uint64_t*, std::uint8_t*,
                                const Job&);
template void pack_dense<std::int8_t>(StridedMatrix, std::optional<double>, std::uint64_t*,
                                      std::uint8_t*, const Job&);
template void pack_dense<std::int16_t>(StridedMatrix, std::optional<double>, std::uint64_t*,
                                       std::uint8_t*, const Job&);
template void pack_dense<std::int32_t>(StridedMatrix, std::optional<double>, std::uint64_t*,
                                       std::uint8_t*, const Job&);
template void pack_dense<std::int64_t>(StridedMatrix, std::optional<double>, std::uint64_t*,
                                       std::uint8_t*, const Job&);
template void pack_dense<std::uint8_t>(StridedMatrix, std::optional<double>, std::uint64_t*,
                                       std::uint8_t*, const Job&);
template void pack_dense<std::uint16_t>(StridedMatrix, std::optional<double>, std::uint64_t*,
                                        std::uint8_t*, const Job&);
template void pack_dense<std::uint32_t>(StridedMatrix, std::optional<double>, std::uint64_t*,
                                        std::uint8_t*, const Job&);
template void pack_dense<std::uint64_t>(StridedMatrix, std::optional<double>, std::uint64_t*,
                                        std::uint8_t*, const Job&);

void pack_sparse(const std::int64_t* starts, const std::int64_t* indices, BitView chosen,
                 std::size_t rows, std::size_t columns, std::uint64_t* out) {
  for (std::size_t row = 0; row < rows; ++row) {
    for (std::int64_t entry = starts[row]; entry < starts[row + 1]; ++entry) {
      if (static_cast<std::size_t>(entry) >= chosen.columns ||
          static_cast<std::size_t>(indices[entry]) >= columns) {
        throw std::invalid_argument("The sparse matrix is damaged: an index is out of range.");
      }
      if (test_bit(chosen.data, entry)) set_bit(out + row * divide_up(columns, 64), indices[entry]);
    }
  }
}

}  // namespace walshkde
