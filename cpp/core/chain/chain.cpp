#include "core/chain/chain.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "core/backend/dispatch.hpp"

namespace walshkde {
namespace {

// The log odds of a decision that is not open: its probability is 1.
constexpr double kCertain = 1000;

// One thread's log odds, at [decision][query].
class LogOdds {
 public:
  LogOdds(const Chain& chain, Scheduler::Worker& worker)
      : pass(*chain.reference, worker),
        values(divide_up(chain.frequencies.size() * kChainQueries, kLanes) * kLanes),
        chain_(chain),
        of_shares_(chain.frequencies.size() * kChainLanes) {}

  void start() {
    pass.start();
    std::fill(values.begin(), values.end(), 0.0);
  }

  // For the decisions in [first, end), whose shares the pass has found.
  void add_kernel_terms(std::size_t first, std::size_t end) {
    backend().chain.smoothed_log_odds(pass.shares() + first * kChainLanes,
                                      &chain_.frequencies[first], end - first,
                                      &of_shares_[first * kChainLanes]);
    for (std::size_t decision = first; decision < end; ++decision) {
      const double* coefficients = &chain_.coefficients[decision * kChainCoefficients];
      for (std::size_t query = 0; query < kChainQueries; ++query) {
        const std::size_t lane = decision * kChainLanes + query * kChainKernels;
        std::array<double, kChainKernels> terms{};
        for (std::size_t k = 0; k < kChainKernels; ++k) {
          terms[k] = coefficients[1 + k] * of_shares_[lane + k] +
                     coefficients[1 + kChainKernels + k] * pass.shares()[lane + k];
        }
        at(decision, query) += coefficients[0] + ((terms[0] + terms[2]) + (terms[1] + terms[3]));
      }
    }
  }

  // For a decision that came out as 1.
  void add_sparse_terms(std::size_t decision, std::size_t query) {
    const auto end = static_cast<std::size_t>(chain_.term_starts[decision + 1]);
    for (auto i = static_cast<std::size_t>(chain_.term_starts[decision]); i < end; ++i) {
      at(static_cast<std::size_t>(chain_.term_targets[i]), query) += chain_.term_values[i];
    }
  }

  double& at(std::size_t decision, std::size_t query) {
    return values[decision * kChainQueries + query];
  }

  RunningWeights pass;
  Buffer<double> values;

 private:
  const Chain& chain_;
  Buffer<double> of_shares_;
};

// Leaves each decision's log odds of the outcome that it had.
void follow_codes(const ChainReference& reference, std::size_t query, LogOdds& log_odds) {
  for (std::size_t j = 0; j < reference.columns().size(); ++j) {
    const ChainColumn& column = reference.columns()[j];
    const auto code = static_cast<std::size_t>(log_odds.pass.code(j, query));
    for (std::size_t step = 0; step + 1 < column.levels; ++step) {
      double& value = log_odds.at(column.first_decision + step, query);
      if (step > code) {
        value = kCertain;
      } else if ((step == code) == column.stops_at_one) {
        log_odds.add_sparse_terms(column.first_decision + step, query);
      } else {
        value = -value;
      }
    }
  }
}

std::int16_t draw_code(const ChainColumn& column, const double* uniforms, std::size_t query,
                       LogOdds& log_odds) {
  std::int16_t step = 0;
  for (; step + 1 < column.levels; ++step) {
    const std::size_t decision = column.first_decision + static_cast<std::size_t>(step);
    const bool is_one = uniforms[decision] < 1 / (1 + std::exp(-log_odds.at(decision, query)));
    if (is_one) log_odds.add_sparse_terms(decision, query);
    if (is_one == column.stops_at_one) break;
  }
  return step;
}

}  // namespace

void chain_log_probabilities(const Chain& chain, BitView queries, double* out, const Job& job) {
  const ChainReference& reference = *chain.reference;
  const std::size_t pairs = divide_up(queries.rows, kChainQueries);
  Scheduler(job, pairs, reference.cycles()).run([&](Scheduler::Worker& worker) {
    LogOdds log_odds(chain, worker);
    Buffer<double> unused(log_odds.values.size());
    while (const auto range = worker.next()) {
      for (std::size_t pair = range->begin; pair < range->end; ++pair) {
        const std::size_t first = pair * kChainQueries;
        const std::size_t count = std::min(kChainQueries, queries.rows - first);
        log_odds.start();
        log_odds.pass.read(queries, first);
        log_odds.pass.advance(0, reference.columns().size());
        log_odds.add_kernel_terms(0, reference.decisions());
        for (std::size_t query = 0; query < count; ++query)
          follow_codes(reference, query, log_odds);
        backend().log_sigmoid(log_odds.values.data(), unused.size() / kLanes, unused.data());
        std::array<double, kChainQueries> sums{};
        for (std::size_t decision = 0; decision < reference.decisions(); ++decision) {
          for (std::size_t query = 0; query < kChainQueries; ++query) {
            sums[query] += log_odds.at(decision, query);
          }
        }
        std::copy_n(sums.begin(), count, out + first);
      }
    }
  });
}

void chain_draws(const Chain& chain, std::size_t count, const double* uniforms, std::int16_t* codes,
                 const Job& job) {
  const ChainReference& reference = *chain.reference;
  const std::size_t width = reference.columns().size();
  const std::size_t pairs = divide_up(count, kChainQueries);
  Scheduler(job, pairs, 2 * reference.cycles()).run([&](Scheduler::Worker& worker) {
    LogOdds log_odds(chain, worker);
    while (const auto range = worker.next()) {
      for (std::size_t pair = range->begin; pair < range->end; ++pair) {
        log_odds.start();
        for (std::size_t j = 0; j < width; ++j) {
          // One visit finds the shares, and a second weighs the rows by what was drawn.
          const ChainColumn& column = reference.columns()[j];
          log_odds.pass.code(j, 0) = log_odds.pass.code(j, 1) = -1;
          log_odds.pass.advance(j, j + 1);
          log_odds.add_kernel_terms(column.first_decision,
                                    column.first_decision + column.levels - 1U);
          for (std::size_t query = 0; query < kChainQueries; ++query) {
            const std::size_t row = pair * kChainQueries + query;
            if (row == count) break;
            codes[row * width + j] = log_odds.pass.code(j, query) =
                draw_code(column, uniforms + row * reference.decisions(), query, log_odds);
          }
          log_odds.pass.advance(j, j + 1);
        }
      }
    }
  });
}

}  // namespace walshkde
