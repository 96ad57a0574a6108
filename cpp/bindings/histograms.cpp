#include "bindings/bindings.hpp"
#include "core/hamming/histogram.hpp"
#include "core/hamming/quantization.hpp"

namespace walshkde {
namespace {

// A property that views one of the histograms' vectors and keeps them alive.
template <class T>
auto view_of(std::vector<T> Histograms::* member) {
  return [member](const py::object& self) {
    const std::vector<T>& values = self.cast<const Histograms&>().*member;
    return Array<T>(static_cast<py::ssize_t>(values.size()), values.data(), self);
  };
}

// For the way from a worker.
using State = std::tuple<Indices, Array<std::int32_t>, Reals, double>;

State to_state(const Histograms& bins) {
  return {to_array(bins.starts), to_array(bins.distances), to_array(bins.weights),
          bins.total_weight};
}

Histograms from_state(const State& state) {
  const auto& [starts, distances, weights, total] = state;
  const std::size_t count = size_of(weights);
  require(starts.size() > 0, "Histograms need a start.");
  return {{within(starts, 0, count + 1), starts.data() + starts.size()},
          {sized(distances, count), distances.data() + count},
          {weights.data(), weights.data() + count},
          total};
}

py::tuple histogram_sums(const Histograms& histograms, double ratio, const Job& job) {
  require(ratio > 0 && ratio <= 1, "The ratio must be in (0, 1].");
  auto log_sums = empty<double>(histograms.starts.size() - 1);
  auto means = empty<double>(log_sums.size());
  released(geometric_sums, histograms, ratio, log_sums.mutable_data(), means.mutable_data(), job);
  return py::make_tuple(log_sums, means);
}

}  // namespace

void bind_histograms(py::module_& module) {
  module.attr("MAX_SCAN_COLUMNS") = kMaxScanColumns;
  py::class_<Histograms>(module, "Histograms")
      .def_property_readonly("starts", view_of(&Histograms::starts))
      .def_property_readonly("distances", view_of(&Histograms::distances))
      .def_property_readonly("weights", view_of(&Histograms::weights))
      .def("geometric_sums", &histogram_sums)
      .def(py::pickle(&to_state, &from_state));
  module.def("join_histograms", [](const std::vector<Histograms>& parts) {
    Histograms whole;
    for (const Histograms& part : parts) {
      whole.total_weight = part.total_weight;
      append_queries(part, whole);
    }
    return whole;
  });
  module.def("scan_histograms", [](const Bits& reference, const Bits& queries, const Reals& weights,
                                   const std::optional<Indices>& own_rows, const Job& job) {
    return released(scan_histograms, reference.view, queries.view,
                    sized(weights, reference.view.rows), sized(own_rows, queries.view.rows), job);
  });
  module.def("product_histograms", [](const std::shared_ptr<ReferenceIndex>& reference,
                                      const Bits& queries, const Reals& weights,
                                      const std::optional<Indices>& own_rows, const Job& job) {
    return released(product_histograms, reference, queries.view, sized(weights, reference->rows),
                    sized(own_rows, queries.view.rows), job);
  });
}

}  // namespace walshkde
