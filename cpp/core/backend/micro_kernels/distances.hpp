// Hamming distances of single pairs, plain and weighted.
#pragma once

#include "core/backend/backend.hpp"
#include "simd/vector.hpp"

namespace walshkde {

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
