#include "core/screen.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <limits>
#include <stdexcept>
#include <utility>

#include "core/dispatch.hpp"

namespace walshkde {
namespace {

constexpr double kImpossible = -std::numeric_limits<double>::infinity();

Buffer<double> padded_costs(BitView reference, const double* costs) {
  if (reference.rows == 0 || !std::all_of(costs, costs + reference.columns, [](double cost) {
        return cost >= 0 && std::isfinite(cost);
      })) {
    throw std::invalid_argument("Screening needs rows, and costs that are finite and >= 0.");
  }
  Buffer<double> padded(reference.words() * 64);
  std::copy_n(costs, reference.columns, padded.begin());
  return padded;
}

std::vector<double> word_floors(const double* costs, std::size_t columns) {
  std::vector<double> floors;
  for (std::size_t first = 0; first < columns; first += 64) {
    floors.push_back(*std::min_element(costs + first, costs + std::min(columns, first + 64)));
  }
  return floors;
}

// The finest unit at which neither a distance nor a word's scale overflows 16 bits.
double finest_unit(const std::vector<double>& floors) {
  double total = 0;
  double highest = 0;
  for (const double floor : floors) {
    total += 64 * floor;
    highest = std::max(highest, floor);
  }
  return std::max({total, highest * Scanner::kUnitScale, 1.0}) / (Scanner::kMaxDistance - 1);
}

std::vector<std::uint16_t> word_scales(const std::vector<double>& floors, double unit) {
  std::vector<std::uint16_t> scales(floors.size());
  std::transform(floors.begin(), floors.end(), scales.begin(), [&](double floor) {
    return static_cast<std::uint16_t>(floor / unit * Scanner::kUnitScale);
  });
  return scales;
}

}  // namespace

Screen::Screen(BitView reference, const double* costs, const Job& job)
    : reference_(reference),
      costs_(padded_costs(reference, costs)),
      unit_(finest_unit(word_floors(costs, reference.columns))),
      scanner_(reference, word_scales(word_floors(costs, reference.columns), unit_), job) {}

void Screen::collect(const std::uint64_t* query, std::uint16_t* bounds, std::size_t own,
                     double log_kept, const double* log_weights, double heaviest,
                     std::vector<Term>& terms, Team::Worker& worker) const {
  // No bound reaches this value, so it marks the rows that are done.
  constexpr std::uint16_t kDone = Scanner::kMaxDistance;
  const double depth = negligible_depth(reference_.rows);
  double peak = kImpossible;
  int limit = kDone - 1;
  const auto take = [&](std::size_t row, double log_weight) {
    const double value = log_weight - backend().sum_differing(query, reference_.row(row),
                                                              reference_.words(), costs_.data());
    terms.push_back({row, value});
    bounds[row] = kDone;
    peak = std::max(peak, value);
    limit = static_cast<int>(std::min<double>(limit, (heaviest - peak + depth) / unit_));
    if (terms.size() % 1024 == 0) worker.checkpoint();
  };

  terms.clear();
  if (own < reference_.rows) take(own, log_weights[own] + log_kept);
  // The row with the lowest bound is nearly the closest, so it sets a tight limit at once.
  std::uint16_t lowest = kDone;
  for (std::size_t row = 0; row < reference_.rows; ++row) lowest = std::min(lowest, bounds[row]);
  if (lowest > limit) return;
  const auto nearest =
      static_cast<std::size_t>(std::find(bounds, bounds + reference_.rows, lowest) - bounds);
  take(nearest, log_weights[nearest]);
  for (std::size_t row = 0; row < reference_.rows; ++row) {
    if (bounds[row] <= limit) take(row, log_weights[row]);
  }
}

std::size_t Screen::sums(BitView queries, Pairing pairing, double* log_sums, double* mismatches,
                         const Job& job) const {
  if (queries.columns != reference_.columns) {
    throw std::invalid_argument("Queries and reference differ in width.");
  }
  const bool gradient = pairing.coefficients != nullptr;
  if (gradient) std::fill_n(mismatches, reference_.columns, 0.0);
  const double heaviest =
      *std::max_element(pairing.log_weights, pairing.log_weights + reference_.rows);
  const double least_share = std::exp(-negligible_depth(reference_.rows));
  std::atomic<std::size_t> computed{0};

  Team team(job, divide_up(queries.rows, Scanner::kBatch), scanner_.batch_cost());
  team.run([&](Team::Worker& worker) {
    Buffer<std::uint16_t> bounds;
    Buffer<double> totals(gradient ? costs_.size() : 0);
    std::vector<Term> terms;

    const auto sum_query = [&](std::size_t query, std::uint16_t* query_bounds) {
      const std::int64_t own = pairing.own_row(query);
      collect(queries.row(query), query_bounds, own, own < 0 ? 0 : pairing.log_kept[query],
              pairing.log_weights, heaviest, terms, worker);
      computed += terms.size();
      double peak = std::numeric_limits<double>::lowest();
      for (const Term& term : terms) peak = std::max(peak, term.value);
      double sum = 0;
      for (Term& term : terms) sum += term.value = std::exp(term.value - peak);
      log_sums[query] = peak + std::log(sum);
      for (const Term& term : terms) {
        if (!gradient || term.value < least_share) continue;
        backend().add_differing(queries.row(query), reference_.row(term.row), reference_.words(),
                                pairing.coefficients[query] * term.value / sum, totals.data());
      }
    };

    while (const auto batches = worker.next()) {
      for (std::size_t batch = batches->begin; batch < batches->end; ++batch) {
        const std::size_t first = batch * Scanner::kBatch;
        const std::size_t end = std::min(queries.rows, first + Scanner::kBatch);
        scanner_.scan(queries, {first, end}, bounds, worker);
        for (std::size_t query = first; query < end; ++query) {
          sum_query(query, &bounds[(query - first) * scanner_.stride()]);
        }
      }
      if (!gradient) continue;
      worker.in_order([&] {
        for (std::size_t j = 0; j < reference_.columns; ++j) {
          mismatches[j] += std::exchange(totals[j], 0.0);
        }
      });
    }
  });
  return computed;
}

}  // namespace walshkde
