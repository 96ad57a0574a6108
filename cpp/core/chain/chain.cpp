#include "core/chain/chain.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "core/backend/dispatch.hpp"

namespace walshkde {
namespace {

// The log odds of a decision that is not open: its probability is 1.
constexpr double kCertain = 1000;

// One thread's log odds of each of the first so many decisions.
class LogOdds {
 public:
  LogOdds(const Chain& chain, std::size_t decisions, Scheduler::Worker& worker)
      : pass(*chain.reference, worker),
        values(divide_up(decisions, kLanes) * kLanes),
        chain_(chain) {}

  void start() {
    pass.start();
    std::fill(values.begin(), values.end(), 0.0);
  }

  // Takes the pass through the sweep, and adds its kernels' terms.
  void advance(const Sweep& sweep) {
    pass.advance(sweep);
    const std::size_t first = sweep.first_level;
    backend().chain.add_kernel_terms(
        pass.shares() + first * kChainKernels, &chain_.frequencies[first],
        &chain_.coefficients[first * kChainCoefficients], sweep.levels, &values[first]);
  }

  // For a decision that came out as 1.
  void add_sparse_terms(std::size_t decision) {
    const auto end = static_cast<std::size_t>(chain_.term_starts[decision + 1]);
    for (auto i = static_cast<std::size_t>(chain_.term_starts[decision]); i < end; ++i) {
      values[static_cast<std::size_t>(chain_.term_targets[i])] += chain_.term_values[i];
    }
  }

  RunningWeights pass;
  Buffer<double> values;

 private:
  const Chain& chain_;
};

// The empty columns at the end repeat the first of them, unless their coefficients differ.
std::size_t count_distinct_decisions(const Chain& chain) {
  const std::size_t first = chain.reference->first_empty();
  const std::size_t all = chain.reference->decisions();
  if (first == all) return all;
  const auto repeats = [&](const std::vector<double>& values, std::size_t each) {
    const double* own = &values[first * each];
    return std::equal(own + each, values.data() + values.size(), own);
  };
  const bool has_terms =
      chain.term_starts[first] != chain.term_starts[all] ||
      std::any_of(chain.term_targets.begin(), chain.term_targets.end(),
                  [&](std::int64_t target) { return static_cast<std::size_t>(target) >= first; });
  const bool are_alike = !has_terms && repeats(chain.frequencies, 1) &&
                         repeats(chain.coefficients, kChainCoefficients);
  return are_alike ? first + 1 : all;
}

// The log probability of these outcomes, if all have the same log odds.
double log_probability_of_run(const Outcome* first, const Outcome* end, double log_odds) {
  const auto ones = static_cast<double>(std::count(first, end, kOne));
  const auto all = static_cast<double>(end - first);
  const double of_likelier = -std::log1p(std::exp(-std::abs(log_odds)));
  return all * of_likelier - (log_odds < 0 ? ones : all - ones) * std::abs(log_odds);
}

// Leaves each decision's log odds of the outcome that it had.
void follow_outcomes(std::size_t decisions, LogOdds& log_odds) {
  const Outcome* outcomes = log_odds.pass.outcomes();
  double* values = log_odds.values.data();
  for (std::size_t decision = 0; decision < decisions; ++decision) {
    if (outcomes[decision] == kZero) {
      values[decision] = -values[decision];
    } else if (outcomes[decision] == kOne) {
      log_odds.add_sparse_terms(decision);
    } else {
      values[decision] = kCertain;
    }
  }
  std::fill(values + decisions, values + log_odds.values.size(), kCertain);
}

double sum_of_tile(const Buffer<double>& tile) {
  std::array<double, kLanes> sums{};
  for (std::size_t first = 0; first < tile.size(); first += kLanes) {
    for (std::size_t lane = 0; lane < kLanes; ++lane) sums[lane] += tile[first + lane];
  }
  return std::accumulate(sums.begin(), sums.end(), 0.0);
}

std::int16_t draw_code(const ChainColumn& column, const double* uniforms, LogOdds& log_odds) {
  std::int16_t step = 0;
  for (; step + 1 < column.levels; ++step) {
    const std::size_t decision = column.first_decision + static_cast<std::size_t>(step);
    const bool is_one = uniforms[decision] < 1 / (1 + std::exp(-log_odds.values[decision]));
    if (is_one) log_odds.add_sparse_terms(decision);
    if (is_one == column.stops_at_one) break;
  }
  return step;
}

}  // namespace

void chain_log_probabilities(const Chain& chain, BitView queries, double* out, const Job& job) {
  const ChainReference& reference = *chain.reference;
  const std::size_t distinct =
      chain.distinct_decisions.get([&] { return count_distinct_decisions(chain); });
  Scheduler(job, queries.rows, reference.cycles()).run([&](Scheduler::Worker& worker) {
    LogOdds log_odds(chain, distinct, worker);
    Buffer<double> unused(log_odds.values.size());
    while (const auto range = worker.next()) {
      for (std::size_t query = range->begin; query < range->end; ++query) {
        log_odds.start();
        log_odds.pass.read(queries.row(query));
        for (const Sweep& sweep : reference.sweeps()) {
          if (sweep.first_level < distinct) log_odds.advance(sweep);
        }
        const Outcome* outcomes = log_odds.pass.outcomes();
        const double of_rest = log_probability_of_run(
            outcomes + distinct, outcomes + reference.decisions(), log_odds.values[distinct - 1]);
        follow_outcomes(distinct, log_odds);
        backend().log_sigmoid(log_odds.values.data(), unused.size() / kLanes, unused.data());
        out[query] = sum_of_tile(log_odds.values) + of_rest;
      }
    }
  });
}

void chain_draws(const Chain& chain, std::size_t count, const double* uniforms, std::int16_t* codes,
                 const Job& job) {
  const ChainReference& reference = *chain.reference;
  const std::size_t width = reference.columns().size();
  Scheduler(job, count, 2 * reference.cycles()).run([&](Scheduler::Worker& worker) {
    LogOdds log_odds(chain, reference.decisions(), worker);
    while (const auto range = worker.next()) {
      for (std::size_t row = range->begin; row < range->end; ++row) {
        log_odds.start();
        for (std::size_t j = 0; j < width; ++j) {
          // One visit finds the shares, and a second weighs the rows by what was drawn.
          log_odds.pass.set_code(j, -1);
          log_odds.advance(reference.sweeps()[j]);
          const std::int16_t code =
              draw_code(reference.columns()[j], uniforms + row * reference.decisions(), log_odds);
          log_odds.pass.set_code(j, codes[row * width + j] = code);
          log_odds.pass.advance(reference.sweeps()[j]);
        }
      }
    }
  });
}

}  // namespace walshkde
