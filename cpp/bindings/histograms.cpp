#include "bindings/bindings.hpp"
#include "core/histogram.hpp"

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

py::tuple sums(const Histograms& histograms, double ratio, const Job& job) {
  require(ratio > 0 && ratio <= 1, "The ratio must be in (0, 1].");
  auto log_sums = empty<double>(histograms.starts.size() - 1);
  auto means = empty<double>(log_sums.size());
  released(geometric_sums, histograms, ratio, log_sums.mutable_data(), means.mutable_data(), job);
  return py::make_tuple(log_sums, means);
}

}  // namespace

void bind_histograms(py::module_& module) {
  py::class_<Histograms>(module, "Histograms")
      .def_property_readonly("starts", view_of(&Histograms::starts))
      .def_property_readonly("distances", view_of(&Histograms::distances))
      .def_property_readonly("weights", view_of(&Histograms::weights))
      .def("geometric_sums", &sums);
  module.def("scan_histograms", [](const Bits& reference, const Bits& queries, const Reals& weights,
                                   const std::optional<Indices>& own_rows, const Job& job) {
    return released(scan_histograms, reference.view, queries.view,
                    sized(weights, reference.view.rows), sized(own_rows, queries.view.rows), job);
  });
  module.def("product_histograms", [](const std::shared_ptr<Reference>& reference,
                                      const Bits& queries, const Reals& weights,
                                      const std::optional<Indices>& own_rows, const Job& job) {
    return released(product_histograms, reference, queries.view, sized(weights, reference->rows),
                    sized(own_rows, queries.view.rows), job);
  });
}

}  // namespace walshkde
