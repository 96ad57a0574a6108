#include "core/hamming/histogram.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "core/hamming/scan.hpp"
#include "core/pairwise/tile.hpp"

namespace walshkde {
namespace {

// Moves the non-empty bins to the end of `out`.
void append(double* bins, std::size_t count, std::size_t nearest, Histograms& out) {
  for (std::size_t distance = 0; distance < count; ++distance) {
    if (bins[distance] == 0) continue;
    out.distances.push_back(static_cast<std::int32_t>(nearest + distance));
    out.weights.push_back(std::exchange(bins[distance], 0.0));
  }
  out.starts.push_back(static_cast<std::int64_t>(out.weights.size()));
}

// The bins of one query, around the distances that it has met.
struct Window {
  std::size_t nearest = 0;
  std::vector<double> bins;

  void add(const std::uint16_t* distances, const double* weights, std::size_t count) {
    if (count == 0) return;
    cover(lowest_of(distances, count), highest_of(distances, count) + 1);
#pragma GCC unroll 4
    for (std::size_t i = 0; i < count; ++i) bins[distances[i] - nearest] += weights[i];
  }

  void cover(std::size_t low, std::size_t end) {
    if (bins.empty()) nearest = low;
    if (low >= nearest && end <= nearest + bins.size()) return;
    // With room to spare, so that the next run seldom needs more.
    const std::size_t spare = (end - low) / 4;
    low = std::min(low - std::min(low, spare), nearest);
    std::vector<double> wider(std::max(end + spare, nearest + bins.size()) - low);
    std::copy(bins.begin(), bins.end(), wider.data() + (nearest - low));
    bins = std::move(wider);
    nearest = low;
  }
};

// |x xor y| = |x| + |y| - 2 x.y, which doubles hold exactly.
BilinearForm hamming_form(const std::shared_ptr<const ReferenceIndex>& reference) {
  std::vector<BilinearEntry> entries;
  for (std::int32_t j = 0; j < static_cast<std::int32_t>(reference->features); ++j) {
    entries.insert(entries.end(), {{j, -1, 1}, {-1, j, 1}, {j, j, -2}});
  }
  return {reference, reference->features, entries};
}

}  // namespace

void append_queries(const Histograms& part, Histograms& whole) {
  const std::int64_t base = whole.starts.back();
  for (std::size_t i = 1; i < part.starts.size(); ++i)
    whole.starts.push_back(base + part.starts[i]);
  whole.distances.insert(whole.distances.end(), part.distances.begin(), part.distances.end());
  whole.weights.insert(whole.weights.end(), part.weights.begin(), part.weights.end());
}

Histograms scan_histograms(BitView reference, BitView queries, const double* weights,
                           const std::int64_t* own_rows, const Job& job) {
  const Scanner scanner(reference, Quantization(reference.columns), job);
  Histograms whole;
  whole.total_weight = std::accumulate(weights, weights + reference.rows, 0.0);
  std::vector<Window> windows(queries.rows);
  const auto take = [&](DistanceRun run) {
    const std::size_t own = (own_rows != nullptr ? own_rows[run.query] : -1) - run.first;
    Window& window = windows[run.query];
    window.add(run.distances, weights + run.first, std::min(own, run.count));
    if (own >= run.count) return;
    window.add(run.distances + own + 1, weights + run.first + own + 1, run.count - own - 1);
  };
  const auto finish = [&](Range panel, const Job& inner) {
    const double cost = 30.0 * static_cast<double>(windows[panel.begin].bins.size());
    Scheduler(inner, panel.end - panel.begin, cost).run([&](Scheduler::Worker& worker) {
      while (const auto range = worker.next()) {
        Histograms part;
        for (std::size_t i = range->begin; i < range->end; ++i) {
          Window window = std::move(windows[panel.begin + i]);
          append(window.bins.data(), window.bins.size(), window.nearest, part);
        }
        worker.in_order([&whole, done = std::move(part)] { append_queries(done, whole); });
      }
    });
    if (panel.begin > 0) return;
    // Growing step by step would copy everything, while the other threads wait.
    const std::size_t expected = whole.weights.size() * queries.rows / panel.end * 9 / 8;
    whole.distances.reserve(expected);
    whole.weights.reserve(expected);
  };
  scanner.scan(queries, queries.same_as(reference), take, finish, job);
  return whole;
}

Histograms product_histograms(const std::shared_ptr<const ReferenceIndex>& reference,
                              BitView queries, const double* weights, const std::int64_t* own_rows,
                              const Job& job) {
  const BilinearForm form = hamming_form(reference);
  const std::size_t width = reference->features + 1;
  const double cost =
      reference->product_cost + 2.0 * static_cast<double>(kLanes * (reference->rows + width));
  Histograms whole;
  whole.total_weight = std::accumulate(weights, weights + reference->rows, 0.0);
  Scheduler(job, divide_up(queries.rows, kLanes), cost).run([&](Scheduler::Worker& worker) {
    Tile tile(form, queries);
    Buffer<double> scores(std::min(reference->rows, kChunkRows) * kLanes);
    std::vector<double> bins(kLanes * width);
    while (const auto tiles = worker.next()) {
      Histograms part;
      for (std::size_t first = tiles->begin * kLanes; first < tiles->end * kLanes;
           first += kLanes) {
        const std::size_t lanes = tile.load(first);
        for (std::size_t chunk = 0; chunk * kChunkRows < reference->rows; ++chunk) {
          worker.checkpoint();
          const Range rows = chunk_rows(chunk, reference->rows);
          tile.score(rows, scores.data());
          for (std::size_t row = rows.begin; row < rows.end; ++row) {
            for (std::size_t lane = 0; lane < lanes; ++lane) {
              if (own_rows != nullptr && own_rows[first + lane] == static_cast<std::int64_t>(row)) {
                continue;
              }
              const auto distance =
                  static_cast<std::int64_t>(scores[(row - rows.begin) * kLanes + lane]);
              bins[lane * width + distance] += weights[row];
            }
          }
        }
        for (std::size_t lane = 0; lane < lanes; ++lane)
          append(&bins[lane * width], width, 0, part);
      }
      worker.in_order([&whole, done = std::move(part)] { append_queries(done, whole); });
    }
  });
  return whole;
}

void geometric_sums(const Histograms& histograms, double ratio, double* log_sums,
                    double* mean_distances, const Job& job) {
  const std::size_t queries = histograms.starts.size() - 1;
  if (queries == 0) return;
  double lightest = HUGE_VAL;
  std::int32_t farthest = 0;
  for (std::size_t query = 0; query < queries; ++query) {
    const std::int64_t begin = histograms.starts[query];
    const std::int64_t end = histograms.starts[query + 1];
    if (begin == end) continue;
    lightest = std::min(lightest, histograms.weights[begin]);
    farthest = std::max(farthest, histograms.distances[end - 1] - histograms.distances[begin]);
  }
  // Past the last power, all of a query's weight is below 1e-17 of its nearest bin's.
  std::vector<double> powers{1};
  while (powers.size() <= static_cast<std::size_t>(farthest) &&
         powers.back() * histograms.total_weight > 1e-17 * lightest) {
    powers.push_back(std::pow(ratio, powers.size()));
  }
  const double log_ratio = std::log(ratio);
  parallel_for(job, queries, 100.0 + 3.0 * static_cast<double>(powers.size()), [&](std::size_t i) {
    const std::int64_t begin = histograms.starts[i];
    const std::int64_t end = histograms.starts[i + 1];
    const std::int32_t nearest = begin < end ? histograms.distances[begin] : 0;
    double sum = 0;
    double moment = 0;
    for (std::int64_t bin = begin; bin < end; ++bin) {
      const std::int32_t beyond = histograms.distances[bin] - nearest;
      if (static_cast<std::size_t>(beyond) >= powers.size()) break;
      const double term = histograms.weights[bin] * powers[beyond];
      sum += term;
      moment += term * beyond;
    }
    log_sums[i] = std::log(sum) + nearest * log_ratio;
    mean_distances[i] = sum > 0 ? nearest + moment / sum : 0;
  });
}

}  // namespace walshkde
