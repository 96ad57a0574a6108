#include "core/chain/reference.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace walshkde {
namespace {

// Steps by about the golden ratio, which keeps any few neighbours far apart.
std::vector<std::uint32_t> scattered(std::size_t count) {
  auto step = static_cast<std::size_t>(0.618 * static_cast<double>(count));
  while (std::gcd(step, count) != 1) ++step;
  std::vector<std::uint32_t> places(count);
  for (std::size_t i = 0; i < count; ++i) places[i] = static_cast<std::uint32_t>(i * step % count);
  return places;
}

// A lone bit stands for code 1, and its absence for code 0.
SweepBuilder::Column listed_rows(const ChainColumn& column, BitView bits, std::size_t first_bit,
                                 const std::vector<std::uint32_t>& places) {
  SweepBuilder::Column listed;
  for (std::size_t code = 0; code < column.levels; ++code) {
    if (code == column.commonest) continue;
    std::vector<std::uint32_t>& rows = listed.emplace_back();
    const std::uint64_t* words = bits.row(first_bit + (column.levels == 2 ? 0 : code));
    if (column.levels == 2 && code == 0) {
      for (std::size_t row = 0; row < places.size(); ++row) {
        if (!test_bit(words, row)) rows.push_back(places[row]);
      }
    } else {
      for_each_bit(words, bits.words(), [&](std::size_t row) { rows.push_back(places[row]); });
    }
  }
  return listed;
}

// Adds a column's needs to the room that each row has used. If one runs out, all start afresh.
bool runs_out(const SweepBuilder::Column& listed, const std::vector<double>& needs,
              std::vector<double>& used) {
  const auto add = [&] {
    double most = 0;
    for (std::size_t level = 0; level < listed.size(); ++level) {
      for (const std::uint32_t row : listed[level])
        most = std::max(most, used[row] += needs[level]);
    }
    return most;
  };
  if (add() <= 1) return false;
  std::fill(used.begin(), used.end(), 0.0);
  add();
  return true;
}

}  // namespace

ChainReference::ChainReference(BitView columns, const double* weights, const LevelTables& tables,
                               const std::int64_t* order, const double* kernels, bool for_draws)
    : place_of_row_(scattered(columns.columns)),
      weights_(columns.columns),
      total_(std::accumulate(weights, weights + columns.columns, 0.0)),
      binary_factors_(2 * tables.counts.size()),
      place_of_bit_(columns.rows),
      code_of_bit_(columns.rows) {
  std::copy_n(kernels, kChainKernels, copy_chances_.begin());
  std::copy_n(kernels + kChainKernels, kChainKernels, recalibrated_.begin());
  std::copy_n(kernels + 2 * kChainKernels, kChainKernels, powers_.begin());
  for (std::size_t row = 0; row < rows(); ++row) {
    weights_[place_of_row_[row]] = std::max(weights[row] / total_, kLeastWeight);
  }
  struct Start {
    std::size_t bit, level, likeness;
  };
  std::vector<Start> starts{{0, 0, 0}};
  for (const std::size_t count : tables.counts) {
    const Start last = starts.back();
    starts.push_back({last.bit + (count == 2 ? 1 : count), last.level + count,
                      last.likeness + count * (count + 1)});
  }
  likeness_.assign(tables.likeness, tables.likeness + starts.back().likeness);

  const auto is_empty = [&](std::size_t place) {
    const auto j = static_cast<std::size_t>(order[place]);
    const std::uint64_t* words = columns.row(starts[j].bit);
    return tables.counts[j] == 2 &&
           std::all_of(words, words + columns.words(), [](auto word) { return word == 0; });
  };
  std::size_t first_empty_column = tables.counts.size();
  while (first_empty_column > 0 && is_empty(first_empty_column - 1)) --first_empty_column;

  SweepBuilder builder(rows(), !for_draws);
  std::vector<double> room_used(rows());
  for (std::size_t place = 0; place < tables.counts.size(); ++place) {
    const auto j = static_cast<std::size_t>(order[place]);
    const std::size_t count = tables.counts[j];
    const double* masses = tables.weights + starts[j].level;
    const ChainColumn column{
        static_cast<std::uint32_t>(decisions()), static_cast<std::uint16_t>(count),
        static_cast<std::uint16_t>(std::max_element(masses, masses + count) - masses),
        count > 2 && tables.ordered[j] == 0};
    columns_.push_back(column);
    first_likeness_.push_back(starts[j].likeness);
    add_decisions(masses, is_empty(place));
    if (place < first_empty_column) first_empty_ = decisions();
    for (int code = 0; code < 2 && count == 2; ++code) {
      compute_factors(place, code, binary_factors_[2 * place + code].data());
    }
    for (std::size_t bit = starts[j].bit; bit < starts[j + 1].bit; ++bit) {
      place_of_bit_[bit] = static_cast<std::uint32_t>(place);
      code_of_bit_[bit] = static_cast<std::int16_t>(count == 2 ? 1 : bit - starts[j].bit);
    }
    const SweepBuilder::Column listed = listed_rows(column, columns, starts[j].bit, place_of_row_);
    builder.add(listed, runs_out(listed, room_needed(place), room_used));
    if (place == first_empty_column) builder.close_sweep();
  }
  sweeps_ = builder.finish();
}

void ChainReference::add_decisions(const double* masses, bool is_empty) {
  const ChainColumn& column = columns_.back();
  for (std::size_t code = 0; code + 1 < column.levels; ++code) {
    const double here = masses[code] + 0.5;
    const double above = std::accumulate(masses + code + 1, masses + column.levels, 0.5);
    const double rarer = std::min(here, above);
    decisions_.push_back({rarer, std::max(here, above), rarer / (here + above),
                          (here < above) == column.stops_at_one, is_empty});
  }
}

void ChainReference::find_factors(std::size_t column, int code, double* factors) const {
  if (columns_[column].levels > 2 || code < 0) return compute_factors(column, code, factors);
  std::copy_n(binary_factors_[2 * column + code].begin(), kChainKernels, factors);
}

void ChainReference::compute_factors(std::size_t column, int code, double* factors) const {
  const std::size_t levels = columns_[column].levels;
  const std::size_t commonest = columns_[column].commonest;
  const double* likeness = &likeness_[first_likeness_[column] + 1] + code;
  const double usual = likeness[commonest * (levels + 1)];
  for (std::size_t listed = 0; listed + 1 < levels; ++listed) {
    const double own = likeness[(listed + (listed >= commonest ? 1 : 0)) * (levels + 1)];
    std::array<double, kChainKernels> ratios{};
    for (std::size_t k = 0; k < kChainKernels; ++k) {
      const double copy = copy_chances_[k];
      ratios[k] = (copy * own + (1 - copy)) / (copy * usual + (1 - copy));
      if (powers_[k] != 1) ratios[k] = std::pow(ratios[k], powers_[k]);
    }
    std::copy(ratios.begin(), ratios.end(), factors + listed * kChainKernels);
  }
}

std::vector<double> ChainReference::room_needed(std::size_t column) const {
  const std::size_t listed = columns_[column].levels - 1U;
  std::vector<double> factors(listed * kChainKernels), least(listed, 1), most(listed, 1);
  for (int code = 0; code < columns_[column].levels; ++code) {
    find_factors(column, code, factors.data());
    for (std::size_t i = 0; i < factors.size(); ++i) {
      least[i / kChainKernels] = std::min(least[i / kChainKernels], factors[i]);
      most[i / kChainKernels] = std::max(most[i / kChainKernels], factors[i]);
    }
  }
  for (std::size_t level = 0; level < listed; ++level) {
    most[level] = std::max(std::log10(most[level]) / 300, std::log10(least[level]) / -100);
  }
  return most;
}

double ChainReference::cycles() const {
  std::size_t touches = rows();
  for (const Sweep& sweep : sweeps_) {
    touches += sweep.patterns_of_rows.size() + 2 * sweep.levels_of_patterns.size();
  }
  return static_cast<double>(2 * touches + 60 * decisions());
}

}  // namespace walshkde
