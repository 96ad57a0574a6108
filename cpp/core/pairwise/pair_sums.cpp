#include "core/pairwise/pair_sums.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "core/backend/dispatch.hpp"
#include "core/infra/log_sum_exp.hpp"

namespace walshkde {
namespace {

// One thread's sums, and the share of the gradient that it has not yet handed over.
class TileReducer {
 public:
  TileReducer(Scoring scoring, BitView queries, Pairing pairing, Scheduler::Worker& worker)
      : scorer_(scoring, queries, pairing.coefficients != nullptr),
        pairing_(pairing),
        worker_(worker),
        rows_(scoring.form.reference->rows),
        keeps_terms_(pairing.coefficients != nullptr),
        terms_((keeps_terms_ ? rows_ : std::min(rows_, kChunkRows)) * kLanes),
        slopes_(scoring.logistic ? terms_.size() : 0),
        peaks_(divide_up(rows_, kChunkRows)),
        moments_(keeps_terms_ ? scoring.form.entries.size() : 0),
        row_mass_(keeps_terms_ ? rows_ : 0) {}

  void sum(std::size_t first, double* log_sums) {
    const std::size_t lanes = scorer_.load(first);
    LaneVector peak;
    peak.fill(std::numeric_limits<double>::lowest());
    LaneVector sum{};
    for (std::size_t chunk = 0; chunk < peaks_.size(); ++chunk) {
      worker_.checkpoint();
      add_chunk({first, first + lanes}, chunk_rows(chunk, rows_), peak, sum);
      peaks_[chunk] = peak;
    }
    for (std::size_t lane = 0; lane < lanes; ++lane) {
      log_sums[first + lane] = peak[lane] + std::log(sum[lane]);
    }
    if (keeps_terms_) differentiate({first, first + lanes}, sum);
  }

  // These two use the pair weights that the last sum() left.
  void add_moments() { scorer_.tile.add_moments(mass_, moments_.data()); }

  void read_out(const double* gains, std::size_t first_feature, double* out) const {
    scorer_.tile.read_out(mass_, gains, first_feature, out);
  }

  void hand_over(double* moments, double* row_mass) {
    worker_.in_order([=, entries = take_and_zero(moments_), rows = take_and_zero(row_mass_)] {
      add_into(moments, entries, entries.size());
      add_into(row_mass, rows, rows.size());
    });
  }

 private:
  double* terms_of(Range rows) { return &terms_[keeps_terms_ ? rows.begin * kLanes : 0]; }

  // Online log-sum-exp: `sum` is relative to `peak`, the running maximum, and is rescaled when that
  // rises.
  void add_chunk(Range queries, Range rows, LaneVector& peak, LaneVector& sum) {
    double* terms = terms_of(rows);
    scorer_.score(rows, terms);
    if (!slopes_.empty()) {
      backend().log_sigmoid(terms, rows.end - rows.begin, &slopes_[terms - terms_.data()]);
    }
    for (std::size_t query = queries.begin; query < queries.end; ++query) {
      const auto own = static_cast<std::size_t>(pairing_.own_row(query));
      if (own >= rows.begin && own < rows.end) {
        terms[(own - rows.begin) * kLanes + query - queries.begin] +=
            pairing_.log_kept_shares[query];
      }
    }
    const LaneVector earlier = peak;
    const double* log_weights = pairing_.log_weights + rows.begin;
    backend().raise_peak(terms, log_weights, rows.end - rows.begin, peak.data());
    for (std::size_t lane = 0; lane < kLanes; ++lane) {
      if (sum[lane] > 0 && peak[lane] > earlier[lane]) {
        sum[lane] *= std::exp(earlier[lane] - peak[lane]);
      }
    }
    backend().exponentiate(terms, log_weights, rows.end - rows.begin, peak.data(),
                           negligible_depth(rows_), sum.data());
  }

  void differentiate(Range queries, const LaneVector& sum) {
    for (std::size_t i = 0; i < slopes_.size(); ++i) terms_[i] *= slopes_[i];
    mass_ = {};
    scorer_.tile.start_sums();
    for (std::size_t chunk = 0; chunk < peaks_.size(); ++chunk) {
      worker_.checkpoint();
      LaneVector factors{};
      for (std::size_t lane = 0; lane < queries.end - queries.begin; ++lane) {
        if (sum[lane] == 0) continue;
        const double fall = peaks_[chunk][lane] - peaks_.back()[lane];
        if (fall < -negligible_depth(rows_)) continue;
        factors[lane] = pairing_.coefficients[queries.begin + lane] * std::exp(fall) / sum[lane];
      }
      const Range rows = chunk_rows(chunk, rows_);
      backend().rescale(terms_of(rows), rows.end - rows.begin, factors.data(),
                        &row_mass_[rows.begin], mass_.data());
      scorer_.tile.add_sums(rows, terms_of(rows));
    }
  }

  Scorer scorer_;
  Pairing pairing_;
  Scheduler::Worker& worker_;
  std::size_t rows_;
  bool keeps_terms_;
  // Each chunk's terms are relative to the peak as it stood after that chunk.
  Buffer<double> terms_;
  Buffer<double> slopes_;
  std::vector<LaneVector> peaks_;
  LaneVector mass_{};
  Buffer<double> moments_;
  Buffer<double> row_mass_;
};

// With fewer queries than this most lanes of a tile would idle, which matters from this many rows.
constexpr std::size_t kFewQueries = 6;
constexpr std::size_t kManyRows = 1024;

struct RowSum {
  double sum;
  double log_sum;
};

// Turns one query's log terms into terms relative to the largest. `terms` has room for whole lines
// of kLanes, which here hold reference rows.
RowSum exponentiate_row(double* terms, std::size_t rows) {
  const std::size_t lines = divide_up(rows, kLanes);
  std::fill(terms + rows, terms + lines * kLanes, -HUGE_VAL);
  const std::vector<double> zeros(lines);
  LaneVector peak;
  peak.fill(std::numeric_limits<double>::lowest());
  backend().raise_peak(terms, zeros.data(), lines, peak.data());
  peak.fill(*std::max_element(peak.begin(), peak.end()));
  LaneVector sums{};
  backend().exponentiate(terms, zeros.data(), lines, peak.data(), negligible_depth(rows),
                         sums.data());
  const double sum = std::accumulate(sums.begin(), sums.end(), 0.0);
  return {sum, peak[0] + std::log(sum)};
}

// One query on its own.
double single_sum(const BilinearForm& form, BitView queries, Pairing pairing, std::size_t query) {
  const ReferenceIndex& reference = *form.reference;
  std::vector<double> values(reference.features);
  KahanSum constant;
  for_each_bit(queries.row(query), queries.words(), [&](std::size_t feature) {
    for (std::size_t i = form.starts[feature + 1]; i < form.starts[feature + 2]; ++i) {
      const BilinearEntry& entry = form.entries[i];
      if (entry.reference_feature < 0) {
        constant.add(entry.value);
      } else {
        values[entry.reference_feature] += entry.value;
      }
    }
  });
  UninitializedBuffer<double> terms(divide_up(reference.rows, kLanes) * kLanes);
  for (std::size_t row = 0; row < reference.rows; ++row) {
    terms[row] = form.offsets[row] + pairing.log_weights[row];
  }
  reference.add_plain_row_sums(values.data(), terms.data());
  const auto own = static_cast<std::size_t>(pairing.own_row(query));
  if (own < reference.rows) terms[own] += pairing.log_kept_shares[query];
  return constant.value() + exponentiate_row(terms.data(), reference.rows).log_sum;
}

// Fills in the entries that involve no query feature, and restores the caller's order.
void finish_moments(const BilinearForm& form, const std::vector<double>& grouped,
                    const std::vector<double>& row_mass, double* moments) {
  std::vector<double> feature_mass(form.reference->features);
  form.reference->add_feature_sums(row_mass.data(), feature_mass.data());
  const double mass = std::accumulate(row_mass.begin(), row_mass.end(), 0.0);
  for (std::size_t i = 0; i < grouped.size(); ++i) {
    const BilinearEntry& entry = form.entries[i];
    double& moment = moments[form.origins[i]];
    if (entry.query_feature >= 0) {
      moment = grouped[i];
    } else {
      moment = entry.reference_feature < 0 ? mass : feature_mass[entry.reference_feature];
    }
  }
}

}  // namespace

void pair_scores(Scoring scoring, BitView queries, double* out, const Job& job) {
  const ReferenceIndex& reference = *scoring.form.reference;
  Scheduler(job, divide_up(queries.rows, kLanes), tile_cost(reference))
      .run([&](Scheduler::Worker& worker) {
        Scorer scorer(scoring, queries);
        Buffer<double> scores(std::min(reference.rows, kChunkRows) * kLanes);
        while (const auto tiles = worker.next()) {
          for (std::size_t first = tiles->begin * kLanes; first < tiles->end * kLanes;
               first += kLanes) {
            const std::size_t lanes = scorer.load(first);
            for (std::size_t chunk = 0; chunk * kChunkRows < reference.rows; ++chunk) {
              worker.checkpoint();
              const Range rows = chunk_rows(chunk, reference.rows);
              scorer.score(rows, scores.data());
              for (std::size_t lane = 0; lane < lanes; ++lane) {
                for (std::size_t row = rows.begin; row < rows.end; ++row) {
                  out[(first + lane) * reference.rows + row] =
                      scores[(row - rows.begin) * kLanes + lane];
                }
              }
            }
          }
        }
      });
}

void pair_sums(Scoring scoring, BitView queries, Pairing pairing, double* log_sums, double* moments,
               const Job& job) {
  const ReferenceIndex& reference = *scoring.form.reference;
  const bool gradient = pairing.coefficients != nullptr;
  const bool plain = !gradient && scoring.mask == nullptr && !scoring.logistic;
  if (plain && queries.rows < kFewQueries && reference.rows >= kManyRows &&
      queries.columns == scoring.form.query_features()) {
    return parallel_for(job, queries.rows, tile_cost(reference) / 4, [&](std::size_t query) {
      log_sums[query] = single_sum(scoring.form, queries, pairing, query);
    });
  }
  std::vector<double> grouped(gradient ? scoring.form.entries.size() : 0);
  std::vector<double> row_mass(gradient ? reference.rows : 0);
  const auto merge_cost = static_cast<double>(grouped.size() + row_mass.size());
  Scheduler scheduler(job, divide_up(queries.rows, kLanes), tile_cost(reference), merge_cost);
  scheduler.run([&](Scheduler::Worker& worker) {
    TileReducer reducer(scoring, queries, pairing, worker);
    while (const auto tiles = worker.next()) {
      for (std::size_t tile = tiles->begin; tile < tiles->end; ++tile) {
        reducer.sum(tile * kLanes, log_sums);
        if (gradient) reducer.add_moments();
      }
      if (gradient) reducer.hand_over(grouped.data(), row_mass.data());
    }
  });
  if (gradient) finish_moments(scoring.form, grouped, row_mass, moments);
}

void scores_to_shares(double* scores, std::size_t queries, std::size_t rows, Pairing pairing,
                      double* log_sums, const Job& job) {
  Scheduler(job, queries, 8.0 * static_cast<double>(rows)).run([&](Scheduler::Worker& worker) {
    UninitializedBuffer<double> terms(divide_up(rows, kLanes) * kLanes);
    while (const auto range = worker.next()) {
      for (std::size_t query = range->begin; query < range->end; ++query) {
        double* line = scores + query * rows;
        for (std::size_t row = 0; row < rows; ++row)
          terms[row] = line[row] + pairing.log_weights[row];
        const auto own = static_cast<std::size_t>(pairing.own_row(query));
        if (own < rows) terms[own] += pairing.log_kept_shares[query];
        const RowSum found = exponentiate_row(terms.data(), rows);
        log_sums[query] = found.log_sum;
        const double scale = found.sum > 0 ? 1 / found.sum : 0;
        for (std::size_t row = 0; row < rows; ++row) line[row] = terms[row] * scale;
      }
    }
  });
}

std::vector<double> pair_expectations(Scoring scoring, BitView queries, Pairing pairing,
                                      const double* gains, std::size_t first_feature,
                                      double* log_sums, const Job& job) {
  const std::vector<std::size_t> starts = running_counts(queries, first_feature);
  std::vector<double> out(starts.back());
  const double cost = tile_cost(*scoring.form.reference);
  Scheduler(job, divide_up(queries.rows, kLanes), cost).run([&](Scheduler::Worker& worker) {
    TileReducer reducer(scoring, queries, pairing, worker);
    while (const auto tiles = worker.next()) {
      for (std::size_t tile = tiles->begin; tile < tiles->end; ++tile) {
        reducer.sum(tile * kLanes, log_sums);
        reducer.read_out(gains, first_feature, out.data() + starts[tile * kLanes]);
      }
    }
  });
  return out;
}

}  // namespace walshkde
