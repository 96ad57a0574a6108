// Penalised logistic regressions of many targets on one design, along a path of penalties.
//
// Each minimises the weighted log loss, plus l1 |w| + l2 w^2 / 2 for each bit column's coefficient,
// plus ridge (a - centre)^2 / 2 for the intercept's and for each real feature's. The method is
// glmnet's (Friedman, Hastie and Tibshirani 2010): Newton steps, each by coordinate descent on an
// active set, which grows by the columns that break the optimality conditions.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/logistic/design.hpp"

namespace walshkde {

struct Targets {
  // [target][row]. The last two may have no rows. A skipped row does not count at all; a held-out
  // one counts in the held-out loss instead of the fit.
  BitView values;
  BitView skipped;
  BitView held_out;
  // [row].
  const double* weights;
  // [target][real feature][row].
  const float* reals;
  std::size_t real_count;
  // [target][1 + real feature], the intercept first; and the ridges, which all targets share.
  const double* centres;
  const double* ridges;
  // [target][2]: the range of columns that may not be used.
  const std::int64_t* excluded;
};

struct Path {
  // [step][3]: l1, l2 and a relaxation r. Unless r is 0, log(1 + r |w|) / r stands in for |w|,
  // which spares large coefficients. Each step starts from the one before.
  const double* penalties;
  std::size_t steps;
  // A step ends when an iteration gains fewer nats than this.
  double tolerance;
  // Screening: only this many columns are tried, those of steepest slope in the model without any.
  std::size_t most_candidates;
  // How often the active set may grow in a step.
  std::size_t most_rounds;
};

struct Solution {
  // The intercept, then the real features'.
  std::vector<double> real_coefficients;
  std::vector<std::int32_t> columns;
  std::vector<double> coefficients;
  double held_out_loss = 0;
};

// At [target * steps + step]. Each target is solved by one thread, so the bits do not depend on
// them.
std::vector<Solution> solve_logistic(const Design& design, const Targets& targets, const Path& path,
                                     const Job& job);

}  // namespace walshkde
