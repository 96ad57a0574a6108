#include "bindings/bindings.hpp"
#include "core/backend/dispatch.hpp"
#include "simd/cpu.hpp"

namespace walshkde {

Job interruptible_job(std::size_t threads, py::handle progress) {
  return {threads, [progress](double done) {
            const py::gil_scoped_acquire acquire;
            if (PyErr_CheckSignals() != 0) throw py::error_already_set();
            if (!progress.is_none()) progress(done);
          }};
}

void bind_runtime(py::module_& module) {
  py::class_<Job>(module, "Job")
      .def(py::init(&interruptible_job), py::keep_alive<1, 3>())
      .def_readonly("threads", &Job::threads);
  module.def("supported_isas", &supported_isas);
  module.def("select_isa", &select_isa);
  module.def("active_isa", &active_isa);
  module.attr("compiler") = __VERSION__;
}

}  // namespace walshkde

PYBIND11_MODULE(_core, module) {
  walshkde::bind_runtime(module);
  walshkde::bind_bits(module);
  walshkde::bind_transform(module);
  walshkde::bind_pairwise(module);
  walshkde::bind_products(module);
  walshkde::bind_histograms(module);
  walshkde::bind_walsh(module);
  walshkde::bind_trees(module);
  walshkde::bind_levels(module);
  walshkde::bind_logistic(module);
  walshkde::bind_chain(module);
  walshkde::bind_text(module);
}
