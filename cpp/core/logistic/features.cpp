#include "core/logistic/features.hpp"

#include <vector>

#include "core/backend/dispatch.hpp"

namespace walshkde {

void pooled_features(const PooledModel& model, const std::int64_t* targets, std::size_t count,
                     std::size_t features, float* out, const Job& job) {
  const std::size_t rows = model.values.columns;
  const std::size_t terms = 2 + 2 * model.kernels;
  Scheduler(job, count, 20.0 * static_cast<double>(rows)).run([&](Scheduler::Worker& worker) {
    std::vector<float> weights(terms);
    const std::vector<float> slopes(model.weights + terms, model.weights + 2 * terms);
    while (const auto range = worker.next()) {
      for (std::size_t i = range->begin; i < range->end; ++i) {
        const auto target = static_cast<std::size_t>(targets[i]);
        for (std::size_t k = 0; k < terms; ++k) {
          weights[k] = static_cast<float>(model.weights[k] +
                                          model.context[target] * model.weights[2 * terms + k]);
        }
        backend().pooled_features(
            {rows, model.kernels, features, model.shares + target * model.kernels * rows,
             model.values.row(target), model.removed, static_cast<float>(model.ones[target]),
             static_cast<float>(model.totals[target] - model.ones[target]), weights.data(),
             slopes.data(), out + i * features * rows});
      }
    }
  });
}

}  // namespace walshkde
