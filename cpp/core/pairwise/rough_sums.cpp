#include "core/pairwise/rough_sums.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "core/backend/dispatch.hpp"
#include "core/infra/log_sum_exp.hpp"
#include "core/pairwise/scorer.hpp"

namespace walshkde {
namespace {

// A number in (0, 1), by SplitMix64's mixing of the words.
double hashed_fraction(const std::uint64_t* words, std::size_t count, std::uint64_t seed) {
  const auto mix = [](std::uint64_t x) {
    x = (x ^ x >> 30U) * 0xbf58476d1ce4e5b9U;
    x = (x ^ x >> 27U) * 0x94d049bb133111ebU;
    return x ^ x >> 31U;
  };
  std::uint64_t hash = mix(seed + 0x9e3779b97f4a7c15U);
  for (std::size_t i = 0; i < count; ++i) {
    if (words[i] != 0) hash = mix(hash + i) ^ words[i];
  }
  return (static_cast<double>(mix(hash) >> 44U) + 0.5) * 0x1p-20;
}

// One thread's running totals. Each chunk of rows has its own, relative to its own peak.
class RoughReducer {
 public:
  RoughReducer(const BilinearForm& form, BitView queries, Pairing pairing, const double* offsets)
      : tile_(form, queries),
        pairing_(pairing),
        offsets_(offsets),
        rows_(form.reference->rows),
        totals_(rows_ * kLanes),
        peaks_(divide_up(rows_, kChunkRows)),
        shares_(peaks_.size()) {}

  std::size_t score(std::size_t first, Scheduler::Worker& worker) {
    const std::size_t lanes = tile_.load(first);
    for (std::size_t chunk = 0; chunk < peaks_.size(); ++chunk) {
      worker.checkpoint();
      const Range rows = chunk_rows(chunk, rows_);
      tile_.score(rows, offsets_, &totals_[rows.begin * kLanes]);
      for (std::size_t lane = 0; lane < lanes; ++lane) {
        const auto own = static_cast<std::size_t>(pairing_.own_row(first + lane));
        if (own < rows.begin || own >= rows.end) continue;
        totals_[own * kLanes + lane] += static_cast<float>(pairing_.log_kept_shares[first + lane]);
      }
      backend().rough_running_totals(&totals_[rows.begin * kLanes], rows.end - rows.begin,
                                     peaks_[chunk].data());
    }
    return lanes;
  }

  double log_sum(std::size_t lane) {
    for (std::size_t chunk = 0; chunk < peaks_.size(); ++chunk) {
      shares_[chunk] = peaks_[chunk][lane] + std::log(chunk_total(chunk, lane));
    }
    return softmax_in_place(shares_);
  }

  // After log_sum(lane): the rows at which the running share passes (i + start) / draws.
  void draw(std::size_t lane, double start, std::size_t draws, std::int64_t* out) const {
    std::size_t chunk = 0;
    double before = 0;
    for (std::size_t i = 0; i < draws; ++i) {
      const double share = (static_cast<double>(i) + start) / static_cast<double>(draws);
      while (chunk + 1 < shares_.size() && before + shares_[chunk] < share)
        before += shares_[chunk++];
      const double total = (share - before) / shares_[chunk] * chunk_total(chunk, lane);
      const Range rows = chunk_rows(chunk, rows_);
      std::size_t row = rows.begin;
      for (std::size_t size = rows.end - rows.begin; size > 1; size -= size / 2) {
        row += totals_[(row + size / 2 - 1) * kLanes + lane] < total ? size / 2 : 0;
      }
      out[i] = static_cast<std::int64_t>(row);
    }
  }

 private:
  [[nodiscard]] double chunk_total(std::size_t chunk, std::size_t lane) const {
    return totals_[(chunk_rows(chunk, rows_).end - 1) * kLanes + lane];
  }

  BasicTile<float> tile_;
  Pairing pairing_;
  const double* offsets_;
  std::size_t rows_;
  UninitializedBuffer<float> totals_;
  std::vector<std::array<float, kLanes>> peaks_;
  std::vector<double> shares_;
};

}  // namespace

void rough_sums(const BilinearForm& form, BitView queries, Pairing pairing, std::size_t draws,
                std::uint64_t seed, double* log_sums, std::int64_t* neighbors, const Job& job) {
  std::vector<double> offsets(form.offsets);
  for (std::size_t row = 0; row < offsets.size(); ++row) offsets[row] += pairing.log_weights[row];
  Scheduler scheduler(job, divide_up(queries.rows, kLanes), tile_cost(*form.reference) / 2);
  scheduler.run([&](Scheduler::Worker& worker) {
    RoughReducer reducer(form, queries, pairing, offsets.data());
    while (const auto tiles = worker.next()) {
      for (std::size_t first = tiles->begin * kLanes; first < tiles->end * kLanes;
           first += kLanes) {
        const std::size_t lanes = reducer.score(first, worker);
        for (std::size_t query = first; query < first + lanes; ++query) {
          log_sums[query] = reducer.log_sum(query - first);
          const double start = hashed_fraction(queries.row(query), queries.words(), seed);
          reducer.draw(query - first, start, draws, neighbors + query * draws);
        }
      }
    }
  });
}

void neighbor_moments(const BilinearForm& form, BitView queries, const std::int64_t* neighbors,
                      std::size_t draws, const double* coefficients, double* moments,
                      const Job& job) {
  if (queries.columns != form.query_features()) {
    throw std::invalid_argument("The queries do not have the form's number of features.");
  }
  const ReferenceIndex& reference = *form.reference;
  const std::size_t entries = form.entries.size();
  // The entries' moments, then the mass of the constant and of each reference feature.
  std::vector<double> totals(entries + 1 + reference.features);
  const double cost = static_cast<double>(draws * reference.common.size()) + 2000;
  Scheduler scheduler(job, queries.rows, cost, static_cast<double>(totals.size()));
  scheduler.run([&](Scheduler::Worker& worker) {
    Buffer<double> sums(totals.size());
    std::vector<double> own_mass(1 + reference.features);
    std::vector<std::uint32_t> touched(own_mass.size() + 1);
    while (const auto range = worker.next()) {
      for (std::size_t query = range->begin; query < range->end; ++query) {
        if (coefficients[query] == 0) continue;
        const std::int64_t* rows = neighbors + query * draws;
        std::size_t count = 0;
        for (std::size_t i = 0, end = 0; i < draws; i = end) {
          while (end < draws && rows[end] == rows[i]) ++end;
          const auto times = static_cast<double>(end - i);
          const auto add = [&](std::size_t place) {
            touched[count] = static_cast<std::uint32_t>(place);
            count += own_mass[place] == 0 ? 1 : 0;
            own_mass[place] += times;
          };
          add(0);
          reference.for_each_feature(rows[i], [&](std::size_t feature) { add(feature + 1); });
        }
        const double weight = coefficients[query] / static_cast<double>(draws);
        for_each_bit(queries.row(query), queries.words(), [&](std::size_t feature) {
          for (std::size_t i = form.starts[feature + 1]; i < form.starts[feature + 2]; ++i) {
            sums[i] += weight * own_mass[form.entries[i].reference_feature + 1];
          }
        });
        for (std::size_t i = 0; i < count; ++i) {
          sums[entries + touched[i]] += weight * std::exchange(own_mass[touched[i]], 0);
        }
      }
      worker.in_order(
          [&, part = take_and_zero(sums)] { add_into(totals.data(), part, part.size()); });
    }
  });
  for (std::size_t i = 0; i < entries; ++i) {
    const BilinearEntry& entry = form.entries[i];
    const bool constant = entry.query_feature < 0;
    moments[form.origins[i]] = totals[constant ? entries + (entry.reference_feature + 1) : i];
  }
}

}  // namespace walshkde
