#include "core/logistic/logistic.hpp"

#include "bindings/bindings.hpp"
#include "core/logistic/features.hpp"

namespace walshkde {
namespace {

BitView shaped_like(const Bits* bits, BitView model) {
  if (bits == nullptr) return {nullptr, 0, model.columns};
  require(bits->view.rows == model.rows && bits->view.columns == model.columns,
          "A mask has the wrong shape.");
  return bits->view;
}

py::tuple solve(const Design& design, const Bits& values, const Bits* skipped, const Bits* held_out,
                const Reals& weights, const Array<float>& reals, const Reals& centres,
                const Reals& ridges, const Indices& excluded, const Reals& penalties,
                double tolerance, std::size_t most_candidates, std::size_t most_rounds,
                const Job& job) {
  const std::size_t count = values.view.rows;
  const std::size_t dense = size_of(ridges);
  require(count > 0 && dense > 0 && values.view.columns == design.rows(),
          "The targets do not suit the design.");
  const Targets targets{values.view,
                        shaped_like(skipped, values.view),
                        shaped_like(held_out, values.view),
                        sized(weights, design.rows()),
                        sized(reals, count * (dense - 1) * design.rows()),
                        dense - 1,
                        sized(centres, count * dense),
                        ridges.data(),
                        sized(excluded, 2 * count)};
  const Path path{penalties.data(), size_of(penalties) / 3, tolerance, most_candidates,
                  most_rounds};
  Solution all;
  std::vector<std::int64_t> starts{0};
  std::vector<double> losses;
  for (const Solution& one : released(solve_logistic, design, targets, path, job)) {
    const auto append = [](auto& whole, const auto& part) {
      whole.insert(whole.end(), part.begin(), part.end());
    };
    append(all.real_coefficients, one.real_coefficients);
    append(all.columns, one.columns);
    append(all.coefficients, one.coefficients);
    starts.push_back(static_cast<std::int64_t>(all.columns.size()));
    losses.push_back(one.held_out_loss);
  }
  return py::make_tuple(to_array(all.real_coefficients), to_array(all.coefficients),
                        to_array(all.columns), to_array(starts), to_array(losses));
}

Array<float> features_of(const Bits& values, const Array<float>& shares,
                         const Array<float>& removed, const Reals& ones, const Reals& totals,
                         const Reals& context, const Reals& weights, const Indices& targets,
                         std::size_t features, const Job& job) {
  const std::size_t count = values.view.rows;
  const std::size_t rows = values.view.columns;
  require(shares.ndim() == 3, "The shares need three axes.");
  const auto kernels = static_cast<std::size_t>(shares.shape(1));
  require(features <= 1 + 2 * kernels, "There are not so many features.");
  const PooledModel model{values.view,
                          sized(shares, count * kernels * rows),
                          kernels,
                          sized(removed, rows),
                          sized(ones, count),
                          sized(totals, count),
                          sized(context, count),
                          sized(weights, 3 * (2 + 2 * kernels))};
  auto out = empty<float>(size_of(targets), features, rows);
  released(pooled_features, model, within(targets, 0, count), size_of(targets), features,
           out.mutable_data(), job);
  return out;
}

}  // namespace

void bind_logistic(py::module_& module) {
  py::class_<Design>(module, "Design")
      .def(py::init([](const Bits& columns, const Bits* gaps, const Reals& fills) {
             return Design(columns.view, shaped_like(gaps, columns.view),
                           sized(fills, columns.view.rows));
           }),
           py::keep_alive<1, 2>(), py::keep_alive<1, 3>());
  module.def("solve_logistic", &solve);
  module.def("pooled_features", &features_of);
}

}  // namespace walshkde
