// Hamming distances: rounded for whole tiles, exactly weighted for single pairs.
#pragma once

#include "core/backend.hpp"
#include "simd/vector.hpp"

namespace walshkde {

// Half of the registers hold counts, for kScanQueries queries each.
static constexpr std::size_t kScanVectors = kRegisters / 2 / kScanQueries;

// Index 0 holds the rows in even bytes and index 1 those in odd bytes.
using ScanTotals = Shorts[kScanQueries][kScanVectors][2];

WALSHKDE_INLINE void scan_word(const std::uint8_t* queries, const std::uint8_t* reference,
                               Shorts scale, ScanTotals& totals) {
  Bytes counts[kScanQueries][kScanVectors] = {};
#pragma GCC unroll 1
  for (std::size_t nibble = 0; nibble < kNibblesPerWord; ++nibble) {
    Bytes rows[kScanVectors];
    WALSHKDE_UNROLL
    for (std::size_t v = 0; v < kScanVectors; ++v) {
      rows[v] = load(reference + nibble * kScanRows + v * kVectorBytes);
      keep_in_register(rows[v]);
    }
    WALSHKDE_UNROLL
    for (std::size_t q = 0; q < kScanQueries; ++q) {
      const Bytes probe = nibble_probe(queries[nibble * kScanQueries + q]);
      WALSHKDE_UNROLL
      for (std::size_t v = 0; v < kScanVectors; ++v) {
        counts[q][v] += nibble_distances(probe, rows[v]);
      }
    }
  }
  WALSHKDE_UNROLL
  for (std::size_t q = 0; q < kScanQueries; ++q) {
    WALSHKDE_UNROLL
    for (std::size_t v = 0; v < kScanVectors; ++v) {
      const auto pairs = bit_cast<Shorts>(counts[q][v]);
      totals[q][v][0] += multiply_high(pairs << 8U, scale);
      totals[q][v][1] += multiply_high(pairs & 0xff00U, scale);
    }
  }
}

static void nibble_tile(const std::uint8_t* queries, const std::uint8_t* reference,
                        const std::uint16_t* scales, std::size_t words, std::uint16_t* out,
                        std::size_t out_stride) {
  for (std::size_t first = 0; first < kScanRows; first += kScanVectors * kVectorBytes) {
    ScanTotals totals = {};
    for (std::size_t word = 0; word < words; ++word) {
      const std::size_t nibble = word * kNibblesPerWord;
      scan_word(queries + nibble * kScanQueries, reference + nibble * kScanRows + first,
                splat(scales[word]), totals);
    }
    // Byte b of the reference holds row b / 2 of the first half if even, of the second if odd.
    for (std::size_t q = 0; q < kScanQueries; ++q) {
      for (std::size_t v = 0; v < kScanVectors; ++v) {
        std::uint16_t* target = out + q * out_stride + (first + v * kVectorBytes) / 2;
        store(target, totals[q][v][0]);
        store(target + kScanRows / 2, totals[q][v][1]);
      }
    }
  }
}

static std::size_t count_differing(const std::uint64_t* a, const std::uint64_t* b,
                                   std::size_t words) {
  std::size_t count = 0;
#pragma GCC unroll 4
  for (std::size_t word = 0; word < words; ++word) count += __builtin_popcountll(a[word] ^ b[word]);
  return count;
}

static double sum_differing(const std::uint64_t* a, const std::uint64_t* b, std::size_t words,
                            const double* values) {
  Reals sums[8] = {};
  for (std::size_t word = 0; word < words; ++word, values += 64) {
    const std::uint64_t bits = a[word] ^ b[word];
#pragma GCC unroll 32
    for (std::size_t bit = 0; bit < 64; bit += kWidth<double>) {
      Reals& sum = sums[bit / kWidth<double> % 8];
      sum = add_where(sum, bits >> bit, load(values + bit));
    }
  }
  return sum_lanes(sums[0] + sums[1] + sums[2] + sums[3] + sums[4] + sums[5] + sums[6] + sums[7]);
}

static void add_differing(const std::uint64_t* a, const std::uint64_t* b, std::size_t words,
                          double amount, double* totals) {
  const Reals term = splat(amount);
  for (std::size_t word = 0; word < words; ++word, totals += 64) {
    const std::uint64_t bits = a[word] ^ b[word];
#pragma GCC unroll 32
    for (std::size_t bit = 0; bit < 64; bit += kWidth<double>) {
      store(totals + bit, add_where(load(totals + bit), bits >> bit, term));
    }
  }
}

}  // namespace walshkde
