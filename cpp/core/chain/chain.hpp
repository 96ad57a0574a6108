// A density as a product of logistic conditionals, one for each decision of each column in turn.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "core/chain/running_weights.hpp"
#include "core/infra/lazy.hpp"

namespace walshkde {

// The decisions are in the order of the chain.
struct Chain {
  std::shared_ptr<const ChainReference> reference;
  std::vector<double> frequencies;
  // [decision][coefficient], on the features of _engine/conditionals.py before they are centred.
  std::vector<double> coefficients;
  // What a decision of 1 adds to the log odds of later columns' decisions, as sparse rows.
  std::vector<std::int64_t> term_starts;
  std::vector<std::int64_t> term_targets;
  std::vector<double> term_values;
  // How many decisions need log odds of their own when a row is scored.
  Lazy<std::size_t> distinct_decisions{};
};

void chain_log_probabilities(const Chain& chain, BitView queries, double* out, const Job& job);

// From uniforms[row][decision] to codes[row][column], both in the order of the chain. Its
// reference must be one for draws.
void chain_draws(const Chain& chain, std::size_t count, const double* uniforms, std::int16_t* codes,
                 const Job& job);

}  // namespace walshkde
