// The real features of the logistic conditionals at training rows: see
// _tuning/conditionals/pooled.py.
#pragma once

#include <cstddef>
#include <cstdint>

#include "core/bits/bit_matrix.hpp"

namespace walshkde {

struct PooledModel {
  // [target][row], and [target][kernel][row].
  BitView values;
  const float* shares;
  std::size_t kernels;
  // For each row, the weight that it leaves out.
  const float* removed;
  // For each target: the weight of its ones and of all its cells, and its context.
  const double* ones;
  const double* totals;
  const double* context;
  // [trait][2 + 2 kernels]. The traits are 1, the rarity and the context.
  const double* weights;
};

// out[listed target][feature][row]: the pooled log odds, and then the kernels' features. Only the
// first `features` are written.
void pooled_features(const PooledModel& model, const std::int64_t* targets, std::size_t count,
                     std::size_t features, float* out, const Job& job);

}  // namespace walshkde
