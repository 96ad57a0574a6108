// The chain's sequential pass over the columns.
#pragma once

#include <type_traits>

#include "core/backend/chain_layout.hpp"
#include "core/backend/micro_kernels/exponential.hpp"
#include "simd/vector.hpp"

namespace walshkde::chain {

// A total is updated by differences, so it is added up afresh when it has lost this much.
static constexpr double kMostCancellation = 1e-6;
// Each of more than two levels has this share of the weight besides, so that no decision has none.
static constexpr double kLeastMass = 1e-4;

static constexpr std::size_t kStep =
    kWidth<double> < kChainKernels ? kWidth<double> : kChainKernels;
static constexpr std::size_t kParts = kChainKernels / kStep;
using Part = VectorOf<double, kStep * sizeof(double)>::Type;

// A number for each kernel.
struct Lanes {
  Part part[kParts];
};

template <class Make>
WALSHKDE_INLINE Lanes by_parts(Make make) {
  Lanes lanes;
  WALSHKDE_UNROLL
  for (std::size_t i = 0; i < kParts; ++i) lanes.part[i] = make(i);
  return lanes;
}

WALSHKDE_INLINE Lanes loaded(const double* from, std::size_t place = 0) {
  return by_parts([&](std::size_t i) {
    Part part;
    __builtin_memcpy(&part, from + place * kChainKernels + i * kStep, sizeof(part));
    return part;
  });
}
WALSHKDE_INLINE void put(double* to, std::size_t place, const Lanes& lanes) {
  WALSHKDE_UNROLL
  for (std::size_t i = 0; i < kParts; ++i) {
    __builtin_memcpy(to + place * kChainKernels + i * kStep, &lanes.part[i], sizeof(Part));
  }
}
WALSHKDE_INLINE Lanes filled(double value) {
  return by_parts([&](std::size_t /*i*/) { return value - Part{}; });
}
WALSHKDE_INLINE Lanes operator+(const Lanes& a, const Lanes& b) {
  return by_parts([&](std::size_t i) { return a.part[i] + b.part[i]; });
}
WALSHKDE_INLINE Lanes operator-(const Lanes& a, const Lanes& b) {
  return by_parts([&](std::size_t i) { return a.part[i] - b.part[i]; });
}
WALSHKDE_INLINE Lanes operator*(const Lanes& a, const Lanes& b) {
  return by_parts([&](std::size_t i) { return a.part[i] * b.part[i]; });
}
WALSHKDE_INLINE Lanes operator/(const Lanes& a, const Lanes& b) {
  return by_parts([&](std::size_t i) { return a.part[i] / b.part[i]; });
}
WALSHKDE_INLINE Lanes larger(const Lanes& a, const Lanes& b) {
  return by_parts([&](std::size_t i) { return a.part[i] > b.part[i] ? a.part[i] : b.part[i]; });
}
WALSHKDE_INLINE bool any_larger(const Lanes& a, const Lanes& b) {
  auto found = a.part[0] > b.part[0];
  for (std::size_t i = 1; i < kParts; ++i) found |= a.part[i] > b.part[i];
  if constexpr (kStep > 2) found |= exchange<2>(found, std::make_index_sequence<kStep>{});
  return (found[0] | found[1]) != 0;
}
WALSHKDE_INLINE double sum_of(const Lanes& a) {
  Part sum = a.part[0];
  for (std::size_t i = 1; i < kParts; ++i) sum += a.part[i];
  if constexpr (kStep > 2) sum += exchange<2>(sum, std::make_index_sequence<kStep>{});
  return sum[0] + sum[1];
}

static void spread(const double* values, std::size_t rows, double* weights) {
  for (std::size_t row = 0; row < rows; ++row) put(weights, row, filled(values[row]));
}

static void rescale(const double* factors, double least, std::size_t rows, double* weights,
                    double* sum) {
  const Lanes factor = loaded(factors);
  Lanes sums[3] = {};
  const auto visit = [&](std::size_t row, Lanes& total) {
    const Lanes weight = larger(loaded(weights, row) * factor, filled(least));
    put(weights, row, weight);
    total = total + weight;
  };
  std::size_t row = 0;
  for (; row + 3 <= rows; row += 3) {
    WALSHKDE_UNROLL
    for (std::size_t i = 0; i < 3; ++i) visit(row + i, sums[i]);
  }
  for (; row < rows; ++row) visit(row, sums[0]);
  put(sum, 0, sums[0] + sums[1] + sums[2]);
}

// visit(row, items, count) for each entry. A small count is known to the compiler.
template <class Visit>
WALSHKDE_INLINE void for_each_entry(ItemLists lists, Visit visit) {
  for (const ItemRun* run = lists.runs; run != lists.runs + lists.run_count; ++run) {
    const std::uint32_t* end = lists.rows + run->entries;
    const auto visit_run = [&](auto count) {
      for (; lists.rows != end; lists.items += count) visit(*lists.rows++, lists.items, count);
    };
    switch (run->items_each) {
      case 1:
        visit_run(std::integral_constant<std::size_t, 1>{});
        break;
      case 2:
        visit_run(std::integral_constant<std::size_t, 2>{});
        break;
      case 3:
        visit_run(std::integral_constant<std::size_t, 3>{});
        break;
      case 4:
        visit_run(std::integral_constant<std::size_t, 4>{});
        break;
      case 5:
        visit_run(std::integral_constant<std::size_t, 5>{});
        break;
      case 6:
        visit_run(std::integral_constant<std::size_t, 6>{});
        break;
      default:
        visit_run(std::size_t{run->items_each});
    }
  }
}

static void multiply(ItemLists lists, const double* factors, double* products) {
  for_each_entry(lists, [=](std::size_t row, const std::uint16_t* items, auto count) {
    Lanes product = loaded(factors, items[0]);
    for (std::size_t i = 1; i < count; ++i) product = product * loaded(factors, items[i]);
    put(products, row, product);
  });
}

static void weigh(ItemLists lists, const double* factors, double* masses, double* weights) {
  for_each_entry(lists, [=](std::size_t row, const std::uint16_t* items, auto count) {
    Lanes weight = loaded(weights, row);
    for (std::size_t i = 0; i < count; ++i) {
      const std::size_t item = items[i];
      put(masses, item, loaded(masses, item) + weight);
      weight = weight * loaded(factors, item);
    }
    put(weights, row, weight);
  });
}

// Returns the total after the column.
WALSHKDE_INLINE Lanes shares_of_levels(const ChainColumn& column, const double* masses,
                                       const double* factors, const Lanes& total, double* shares) {
  Lanes unlisted = total;
  Lanes listed = filled(0);
  for (std::size_t i = 0; i + 1 < column.levels; ++i) {
    unlisted = unlisted - loaded(masses, i);
    listed = listed + loaded(masses, i) * loaded(factors, i);
  }
  unlisted = larger(unlisted, filled(0));
  const auto mass_of = [&](std::size_t level) {
    const std::size_t place = level - (level > column.commonest ? 1 : 0);
    return (level == column.commonest ? unlisted : loaded(masses, place)) +
           total * filled(kLeastMass);
  };
  Lanes above = mass_of(column.levels - 1U);
  for (std::size_t step = column.levels - 1U; step-- > 0;) {
    const Lanes mass = mass_of(step);
    put(shares, step, (column.stops_at_one ? mass : above) / (mass + above));
    above = mass + above;
  }
  return unlisted + listed;
}

static bool find_shares(const ChainColumn*& column, const ChainColumn* end, const double* masses,
                        const double* factors, RunningTotal& running, double* shares) {
  Lanes total = loaded(running.total);
  Lanes peak = loaded(running.peak);
  const ChainColumn* next = column;
  bool is_inexact = false;
  for (std::size_t i = 0; next != end && !is_inexact; i += next++->levels - 1U) {
    if (next->levels == 2) {
      const Lanes listed = loaded(masses, i);
      const Lanes unlisted = larger(total - listed, filled(0));
      put(shares, i, (next->commonest == 0 ? listed : unlisted) / (listed + unlisted));
      total = unlisted + listed * loaded(factors, i);
    } else {
      const std::size_t offset = i * kChainKernels;
      total = shares_of_levels(*next, masses + offset, factors + offset, total, shares + offset);
    }
    peak = larger(peak, total);
    is_inexact = any_larger(peak * filled(kMostCancellation), total);
  }
  put(running.total, 0, total);
  put(running.peak, 0, peak);
  column = next;
  return is_inexact;
}

// With q a kernel's share of the rarer outcome, that becomes q times the part of its forecasts that
// came true for this query, plus 1 - q times the frequency, raised by the query's rate of
// surprises. A short text thus gets few new words, and a long one many.
static void recalibrate(const ChainColumn* column, const ChainColumn* end,
                        const ChainDecision* decisions, const Outcome* outcomes,
                        Recalibration& state, double* shares) {
  const Lanes one = filled(1);
  const Lanes chosen = loaded(state.chosen);
  const double removed = state.removed;
  Lanes hits = loaded(state.hits);
  Lanes foreseen = loaded(state.foreseen);
  Lanes misses = loaded(state.misses);
  Lanes explained = loaded(state.explained);
  for (; column != end; ++column) {
    const Lanes precision = (hits + one) / (foreseen + filled(2));
    const Lanes surprises = misses + filled(2);
    const Lanes expected = explained + filled(2);
    const std::size_t last = column->first_decision + column->levels - 2U;
    for (std::size_t i = column->first_decision; i <= last; ++i) {
      const ChainDecision& decision = decisions[i];
      const bool is_open = outcomes[i] != kClosed;
      const bool is_rare = outcomes[i] == (decision.ones_are_rarer ? kOne : kZero);
      Lanes odds_for = filled(decision.rarer);
      Lanes odds_against = filled(decision.commoner);
      if (removed > 0 && is_open) {
        odds_for = larger(odds_for - filled(is_rare ? removed : 0), filled(0.5));
        odds_against = larger(odds_against - filled(is_rare ? 0 : removed), filled(0.5));
      }
      odds_for = odds_for * surprises;
      const Lanes share = decision.ones_are_rarer ? loaded(shares, i) : one - loaded(shares, i);
      const Lanes rest = one - share;
      const Lanes adjusted =
          precision * share + rest * odds_for / (odds_for + odds_against * expected);
      const Lanes result = chosen * adjusted + (one - chosen) * share;
      put(shares, i, decision.ones_are_rarer ? result : one - result);
      // So that a run of empty columns has one share, which need be found only once.
      if (decision.is_empty) continue;
      if (is_open) {
        foreseen = foreseen + share;
        explained = explained + filled(decision.frequency_of_rarer) * rest;
      }
      if (is_rare) {
        hits = hits + share;
        misses = misses + rest;
      }
    }
  }
  put(state.hits, 0, hits);
  put(state.foreseen, 0, foreseen);
  put(state.misses, 0, misses);
  put(state.explained, 0, explained);
}

static void add_kernel_terms(const double* shares, const double* frequencies,
                             const double* coefficients, std::size_t decisions, double* log_odds) {
  constexpr std::size_t kBatch = 64;
  for (std::size_t first = 0; first < decisions; first += kBatch) {
    const std::size_t count = decisions - first < kBatch ? decisions - first : kBatch;
    const double* own = shares + first * kChainKernels;
    double of_shares[kBatch * kChainKernels];
    for (std::size_t i = 0; i < count; ++i) put(of_shares, i, filled(frequencies[first + i]));
    if (count % 2 == 1) put(of_shares, count, filled(0.5));
    for (std::size_t i = 0; i < count * kChainKernels; i += kWidth<double>) {
      const Reals frequency = load(of_shares + i);
      const Reals share = load(own + i);
      store(of_shares + i,
            log_of_ratio(share * (1 - kSmoothing) + kSmoothing * frequency,
                         (1.0 - share) * (1 - kSmoothing) + kSmoothing * (1.0 - frequency)));
    }
    for (std::size_t i = 0; i < count; ++i) {
      const double* slopes = coefficients + (first + i) * kChainCoefficients + 1;
      log_odds[first + i] += slopes[-1] + sum_of(loaded(slopes, 0) * loaded(of_shares, i) +
                                                 loaded(slopes, 1) * loaded(own, i));
    }
  }
}

}  // namespace walshkde::chain
