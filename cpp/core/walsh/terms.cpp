#include "core/walsh/terms.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "core/backend/dispatch.hpp"

namespace walshkde {
namespace {

// Rows are taken this many words at a time, so that their values stay in the first cache level.
constexpr std::size_t kStripWords = 32;
using Strip = std::array<std::uint64_t, kStripWords>;
constexpr Strip kNoBits{};

void parity(BitView columns, const std::int64_t* members, std::size_t order, Range words,
            std::uint64_t* out) {
  std::fill_n(out, words.end - words.begin, 0);
  for (std::size_t i = 0; i < order && members[i] >= 0; ++i) {
    const std::uint64_t* column = columns.row(members[i]);
    for (std::size_t w = words.begin; w < words.end; ++w) out[w - words.begin] ^= column[w];
  }
}

Buffer<double> padded(BitView columns, const double* values) {
  Buffer<double> out(columns.words() * 64);
  std::copy_n(values, columns.columns, out.begin());
  return out;
}

}  // namespace

void sum_over_rows(BitView columns, TermList terms, const double* values, double* out,
                   const Job& job) {
  constexpr std::size_t kTerms = 64;
  const Buffer<double> all = padded(columns, values);
  std::fill_n(out, terms.count, std::accumulate(all.begin(), all.end(), 0.0));
  const double cost = 20.0 * static_cast<double>(kTerms * columns.words());
  parallel_for(job, divide_up(terms.count, kTerms), cost, [&](std::size_t group) {
    Strip odd;
    for (std::size_t word = 0; word < columns.words(); word += kStripWords) {
      const std::size_t end = std::min(columns.words(), word + kStripWords);
      for (std::size_t t = group * kTerms; t < std::min(terms.count, (group + 1) * kTerms); ++t) {
        parity(columns, terms.members + t * terms.order, terms.order, {word, end}, odd.data());
        out[t] -=
            2 * backend().sum_differing(odd.data(), kNoBits.data(), end - word, &all[word * 64]);
      }
    }
  });
}

void sum_over_terms(BitView columns, TermList terms, const double* values, double* out,
                    const Job& job) {
  constexpr std::size_t kWords = 8;
  const double total = std::accumulate(values, values + terms.count, 0.0);
  const double cost = 20.0 * static_cast<double>(kWords * terms.count);
  parallel_for(job, divide_up(columns.words(), kWords), cost, [&](std::size_t strip) {
    const Range words{strip * kWords, std::min(columns.words(), (strip + 1) * kWords)};
    Strip odd;
    alignas(64) std::array<double, kWords * 64> sums{};
    for (std::size_t t = 0; t < terms.count; ++t) {
      parity(columns, terms.members + t * terms.order, terms.order, words, odd.data());
      backend().add_differing(odd.data(), kNoBits.data(), words.end - words.begin, values[t],
                              sums.data());
    }
    const std::size_t first = words.begin * 64;
    for (std::size_t row = first; row < std::min(columns.columns, words.end * 64); ++row) {
      out[row] = total - 2 * sums[row - first];
    }
  });
}

Ranking strongest_terms(BitView columns, const double* weights, std::size_t order, double floor,
                        std::size_t limit, const Job& job) {
  const std::size_t words = columns.words();
  const Buffer<double> values = weights != nullptr ? padded(columns, weights) : Buffer<double>{};
  const double total = weights != nullptr ? std::accumulate(values.begin(), values.end(), 0.0)
                                          : static_cast<double>(columns.columns);
  const Backend& simd = backend();
  const Ranking empty(std::nextafter(floor, HUGE_VAL), limit);
  return rank_terms(columns.rows, order, 10.0 + static_cast<double>(words), empty, job, [&] {
    return [&, prefix = std::vector<std::uint64_t>(words)](Term& term, std::size_t first,
                                                           Ranking& ranking) mutable {
      parity(columns, term.data(), order - 1, {0, words}, prefix.data());
      for (std::size_t last = first; last < columns.rows; ++last) {
        const std::uint64_t* column = columns.row(last);
        const double odd =
            weights != nullptr
                ? simd.sum_differing(prefix.data(), column, words, values.data())
                : static_cast<double>(simd.count_differing(prefix.data(), column, words));
        const double strength = std::abs(total - 2 * odd);
        if (!ranking.admits(strength)) continue;
        term.back() = static_cast<std::int64_t>(last);
        ranking.add(strength, term);
      }
    };
  });
}

}  // namespace walshkde
