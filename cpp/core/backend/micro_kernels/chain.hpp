// The chain's sequential pass over the columns.
#pragma once

#include "core/backend/chain_layout.hpp"
#include "core/backend/micro_kernels/exponential.hpp"
#include "simd/vector.hpp"

namespace walshkde::chain {

static constexpr std::size_t kStep = kWidth<double>;
static constexpr std::size_t kParts = kChainLanes / kStep;
// No weight falls below this, so none underflows, and a row that fell far behind can come back.
static constexpr double kLeastWeight = 1e-200;
// A total is updated by differences, so it is added up afresh when it has lost this much.
static constexpr double kMostCancellation = 1e-5;
static constexpr double kLargestTotal = 1e30;
// Each of more than two levels has this share of the weight besides, so that no decision has none.
static constexpr double kLeastMass = 1e-4;
// The weights of more rows than this leave a typical level 2 cache, and are prefetched.
static constexpr std::size_t kCachedRows = 12000;
// As in _engine/conditionals.py.
static constexpr double kSmoothing = 0.01;

struct Lanes {
  Reals part[kParts];
};

template <class Make>
WALSHKDE_INLINE Lanes by_parts(Make make) {
  Lanes lanes;
  WALSHKDE_UNROLL
  for (std::size_t i = 0; i < kParts; ++i) lanes.part[i] = make(i);
  return lanes;
}

WALSHKDE_INLINE Lanes loaded(const double* from) {
  return by_parts([&](std::size_t i) { return load(from + i * kStep); });
}
WALSHKDE_INLINE void put(double* to, const Lanes& lanes) {
  WALSHKDE_UNROLL
  for (std::size_t i = 0; i < kParts; ++i) store(to + i * kStep, lanes.part[i]);
}
WALSHKDE_INLINE Lanes filled(double value) {
  return by_parts([&](std::size_t /*i*/) { return splat(value); });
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
  return by_parts([&](std::size_t i) { return maximum(a.part[i], b.part[i]); });
}
WALSHKDE_INLINE Lanes smaller(const Lanes& a, const Lanes& b) {
  return by_parts([&](std::size_t i) { return a.part[i] < b.part[i] ? a.part[i] : b.part[i]; });
}
WALSHKDE_INLINE bool any_larger(const Lanes& a, const Lanes& b) {
  bool found = false;
  WALSHKDE_UNROLL
  for (std::size_t i = 0; i < kParts; ++i) found |= any_greater(a.part[i], b.part[i]);
  return found;
}

// Multiplies `count` rows' weights by the factors, and returns their sum from before.
template <class RowAt>
WALSHKDE_INLINE Lanes sum_and_scale(double* weights, std::size_t count, const Lanes& factors,
                                    RowAt row_at) {
  const auto scale = [&](std::size_t i, Lanes& sum) {
    double* place = weights + row_at(i) * kChainLanes;
    const Lanes weight = loaded(place);
    sum = sum + weight;
    // A row that is left out stays at 0, or it would come back as its query's perfect match.
    put(place, larger(weight * factors, smaller(weight, filled(kLeastWeight))));
  };
  Lanes even = filled(0);
  Lanes odd = filled(0);
  std::size_t i = 0;
  for (; i + 1 < count; i += 2) {
    scale(i, even);
    scale(i + 1, odd);
  }
  if (i < count) scale(i, even);
  return even + odd;
}

// Brings the totals back to 1, but only those of a query that needs it: a query's bits must not
// depend on the other.
static void renormalize(ChainState& state, std::size_t rows) {
  bool is_due[kChainQueries] = {};
  for (std::size_t lane = 0; lane < kChainLanes; ++lane) {
    is_due[lane / kChainKernels] |= state.peaks[lane] * kMostCancellation > state.totals[lane] ||
                                    state.totals[lane] > kLargestTotal;
  }
  double factors[kChainLanes];
  for (std::size_t lane = 0; lane < kChainLanes; ++lane) {
    factors[lane] = is_due[lane / kChainKernels] ? 1 / state.totals[lane] : 1;
  }
  double sums[kChainLanes];
  put(sums, sum_and_scale(state.weights, rows, loaded(factors), [](std::size_t i) { return i; }));
  for (std::size_t lane = 0; lane < kChainLanes; ++lane) {
    if (!is_due[lane / kChainKernels]) continue;
    state.totals[lane] = state.peaks[lane] = sums[lane] * factors[lane];
  }
}

WALSHKDE_INLINE Lanes by_query(double first, double second) {
  static constexpr double kIsFirst[kChainLanes] = {1, 1, 1, 1, 0, 0, 0, 0};
  static constexpr double kIsSecond[kChainLanes] = {0, 0, 0, 0, 1, 1, 1, 1};
  return loaded(kIsFirst) * filled(first) + loaded(kIsSecond) * filled(second);
}

WALSHKDE_INLINE Lanes by_kernel(const double* values) {
  double lanes[kChainLanes];
  for (std::size_t lane = 0; lane < kChainLanes; ++lane) lanes[lane] = values[lane % kChainKernels];
  return loaded(lanes);
}

WALSHKDE_INLINE void write_shares(const ChainColumn& column, const double* masses,
                                  const Lanes& total, double* shares) {
  const Lanes least = total * filled(column.levels > 2 ? kLeastMass : 0);
  const auto mass_of = [&](std::size_t level) {
    return loaded(masses + level * kChainLanes) + least;
  };
  Lanes above = mass_of(column.levels - 1U);
  for (std::size_t step = column.levels - 1U; step-- > 0;) {
    const Lanes mass = mass_of(step);
    put(shares + (column.first_decision + step) * kChainLanes,
        (column.stops_at_one ? mass : above) / (mass + above));
    above = mass + above;
  }
}

// With q a kernel's share of the rarer outcome, that becomes q times the part of its forecasts that
// came true for this query, plus 1 - q times the frequency, raised by the query's rate of
// surprises. A short text thus gets few new words, and a long one many.
WALSHKDE_INLINE void recalibrate(const ChainColumn& column, const ChainLevel* levels,
                                 const std::int16_t* codes, const Lanes& chosen, ChainState& state,
                                 double* shares) {
  const Lanes one = filled(1);
  const Lanes precision = (loaded(state.hits) + one) / (loaded(state.foreseen) + filled(2));
  const Lanes misses = loaded(state.misses) + filled(2);
  const Lanes explained = loaded(state.explained) + filled(2);
  for (int step = 0; step + 1 < column.levels; ++step) {
    const ChainLevel& level = levels[step];
    const auto is_rarer = [&](int code) {
      return code >= step && ((code == step) == column.stops_at_one) == level.ones_are_rarer;
    };
    const Lanes open = by_query(codes[0] >= step, codes[1] >= step);
    const Lanes rare = by_query(is_rarer(codes[0]), is_rarer(codes[1]));
    double* place = shares + (column.first_decision + step) * kChainLanes;
    const Lanes share = level.ones_are_rarer ? loaded(place) : one - loaded(place);
    const Lanes removed = loaded(state.removed);
    const Lanes odds_for = larger(filled(level.rarer) - removed * rare, filled(0.5)) * misses;
    const Lanes odds_against =
        larger(filled(level.commoner) - removed * (open - rare), filled(0.5)) * explained;
    const Lanes adjusted = precision * share + (one - share) * odds_for / (odds_for + odds_against);
    const Lanes result = chosen * adjusted + (one - chosen) * share;
    put(place, level.ones_are_rarer ? result : one - result);

    const Lanes frequency = filled(level.rarer / (level.rarer + level.commoner));
    put(state.hits, loaded(state.hits) + rare * share);
    put(state.foreseen, loaded(state.foreseen) + open * share);
    put(state.misses, loaded(state.misses) + rare * (one - share));
    put(state.explained, loaded(state.explained) + open * frequency * (one - share));
  }
}

static void advance(const ChainLayout& layout, ChainState& state, std::size_t first,
                    std::size_t end, const std::int16_t* codes, double* shares) {
  const Lanes copy = by_kernel(layout.copy_chances);
  const Lanes recalibrated = by_kernel(layout.recalibrated);
  const bool recalibrates = any_larger(recalibrated, filled(0));
  for (std::size_t j = first; j < end; ++j) {
    const ChainColumn column = layout.columns[j];
    const ChainLevel* levels = layout.levels + column.first_level;
    const std::int16_t* own = codes + kChainQueries * j;
    const auto factors_of = [&](std::size_t level) {
      const double* likeness = layout.likeness + levels[level].first_likeness;
      return copy * by_query(likeness[own[0]], likeness[own[1]]) + (filled(1) - copy);
    };
    // Only ratios matter, so the rows that have the commonest level can stay as they are.
    const Lanes total = loaded(state.totals);
    Lanes unlisted = total;
    Lanes listed = filled(0);
    for (std::size_t level = 0; level < column.levels; ++level) {
      const std::uint32_t* rows = layout.rows + levels[level].first_row;
      const std::size_t count = levels[level].end_row - levels[level].first_row;
      Lanes mass = filled(0);
      if (count > 0) {
        const Lanes factors = factors_of(level) / factors_of(column.commonest);
        mass = sum_and_scale(state.weights, count, factors, [&](std::size_t i) {
          if (layout.reference_rows > kCachedRows)
            __builtin_prefetch(state.weights + std::size_t{rows[i + kChainLookahead]} * kChainLanes,
                               1);
          return std::size_t{rows[i]};
        });
        unlisted = unlisted - mass;
        listed = listed + mass * factors;
      }
      put(state.masses + level * kChainLanes, mass);
    }
    unlisted = larger(unlisted, filled(0));
    put(state.masses + column.commonest * kChainLanes, unlisted);
    write_shares(column, state.masses, total, shares);
    if (recalibrates) recalibrate(column, levels, own, recalibrated, state, shares);

    const Lanes totals = unlisted + listed;
    const Lanes peaks = larger(loaded(state.peaks), totals);
    put(state.totals, totals);
    put(state.peaks, peaks);
    if (any_larger(peaks * filled(kMostCancellation), totals) ||
        any_larger(totals, filled(kLargestTotal))) {
      renormalize(state, layout.reference_rows);
    }
  }
}

static void smoothed_log_odds(const double* shares, const double* frequencies,
                              std::size_t decisions, double* out) {
  for (std::size_t i = 0; i < decisions * kChainLanes; i += kStep) {
    const double frequency = frequencies[i / kChainLanes];
    const Reals share = load(shares + i);
    store(out + i, log_of_ratio(share * (1 - kSmoothing) + kSmoothing * frequency,
                                (1.0 - share) * (1 - kSmoothing) + kSmoothing * (1 - frequency)));
  }
}

}  // namespace walshkde::chain
