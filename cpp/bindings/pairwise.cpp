#include "core/pairwise/pair_sums.hpp"

#include <memory>

#include "bindings/bindings.hpp"
#include "core/hamming/screen.hpp"
#include "core/pairwise/rough_sums.hpp"
#include "core/pairwise/symmetric_sums.hpp"

namespace walshkde {
namespace {

Scoring checked_scoring(const BilinearForm& form, const BilinearForm* mask, bool logistic = false) {
  require(mask == nullptr || mask->reference == form.reference, "The mask has another reference.");
  return {form, mask, logistic};
}

BilinearForm make_form(const std::shared_ptr<ReferenceIndex>& reference, std::size_t query_width,
                       const Array<std::int32_t>& query_features,
                       const Array<std::int32_t>& reference_features, const Reals& values,
                       const Indices& frequent) {
  const std::int64_t* first = within(frequent, 0, query_width);
  const std::vector<std::size_t> hubs(first, first + frequent.size());
  std::vector<BilinearEntry> entries(size_of(values));
  const std::int32_t* u = sized(query_features, entries.size());
  const std::int32_t* v = sized(reference_features, entries.size());
  for (std::size_t i = 0; i < entries.size(); ++i) entries[i] = {u[i], v[i], values.data()[i]};
  return released([&] { return BilinearForm(reference, query_width, entries, hubs); });
}

Reals scores(const BilinearForm& form, const BilinearForm* mask, const Bits& queries,
             const Job& job) {
  auto out = empty<double>(queries.view.rows, form.reference->rows);
  released(pair_scores, checked_scoring(form, mask), queries.view, out.mutable_data(), job);
  return out;
}

py::tuple sums(const BilinearForm& form, const BilinearForm* mask, bool logistic,
               const Bits& queries, const PairingArrays& arrays, const Job& job) {
  const Pairing pairing = checked_pairing(arrays, form.reference->rows, queries.view.rows);
  auto log_sums = empty<double>(queries.view.rows);
  auto moments = empty<double>(pairing.coefficients != nullptr ? form.entries.size() : 0);
  released(pair_sums, checked_scoring(form, mask, logistic), queries.view, pairing,
           log_sums.mutable_data(), moments.mutable_data(), job);
  return py::make_tuple(log_sums, moments);
}

py::tuple rough(const BilinearForm& form, const Bits& queries, const PairingArrays& arrays,
                std::size_t draws, std::uint64_t seed, const Job& job) {
  const Pairing pairing = checked_pairing(arrays, form.reference->rows, queries.view.rows);
  auto log_sums = empty<double>(queries.view.rows);
  auto neighbors = empty<std::int64_t>(queries.view.rows, draws);
  released(rough_sums, form, queries.view, pairing, draws, seed, log_sums.mutable_data(),
           neighbors.mutable_data(), job);
  return py::make_tuple(log_sums, neighbors);
}

Reals moments_over(const BilinearForm& form, const Bits& queries, const Indices& neighbors,
                   const Reals& coefficients, const Job& job) {
  require(neighbors.ndim() == 2, "Neighbors need a row for each query.");
  const auto draws = static_cast<std::size_t>(neighbors.shape(1));
  sized(neighbors, queries.view.rows * draws);
  auto moments = empty<double>(form.entries.size());
  released(neighbor_moments, form, queries.view, within(neighbors, 0, form.reference->rows), draws,
           sized(coefficients, queries.view.rows), moments.mutable_data(), job);
  return moments;
}

Words expanded(const Conjunctions& conjunctions, const Bits& rows, const Job& job) {
  require(rows.view.columns == conjunctions.columns(), "The rows have another width.");
  auto out = empty<std::uint64_t>(rows.view.rows, divide_up(conjunctions.features(), 64));
  released(std::mem_fn(&Conjunctions::expand), conjunctions, rows.view, out.mutable_data(), job);
  return out;
}

Reals own_sums(const BilinearForm& form, const BilinearForm* mask, const Bits& rows,
               const PairingArrays& arrays, double ceiling, const Job& job) {
  const Pairing pairing = checked_pairing(arrays, form.reference->rows, rows.view.rows);
  auto log_sums = empty<double>(rows.view.rows);
  released(symmetric_sums, checked_scoring(form, mask), rows.view, pairing, ceiling,
           log_sums.mutable_data(), job);
  return log_sums;
}

py::tuple expectations(const BilinearForm& form, const BilinearForm* mask, const Bits& queries,
                       const PairingArrays& arrays, const Reals& gains, std::size_t first_feature,
                       const Job& job) {
  const Pairing pairing = checked_pairing(arrays, form.reference->rows, queries.view.rows);
  require(pairing.coefficients != nullptr, "Expectations need coefficients.");
  auto log_sums = empty<double>(queries.view.rows);
  const auto out =
      released(pair_expectations, checked_scoring(form, mask), queries.view, pairing,
               sized(gains, form.entries.size()), first_feature, log_sums.mutable_data(), job);
  return py::make_tuple(log_sums, to_array(out));
}

py::tuple screened_sums(const Screen& screen, const Bits& queries, const PairingArrays& arrays,
                        bool few_survive, const Job& job) {
  const Pairing pairing = checked_pairing(arrays, screen.rows(), queries.view.rows);
  auto log_sums = empty<double>(queries.view.rows);
  auto mismatches = empty<double>(pairing.coefficients != nullptr ? queries.view.columns : 0);
  const std::size_t computed =
      released(std::mem_fn(&Screen::sums), screen, queries.view, pairing, few_survive,
               log_sums.mutable_data(), mismatches.mutable_data(), job);
  return py::make_tuple(log_sums, mismatches, computed);
}

}  // namespace

void bind_pairwise(py::module_& module) {
  py::class_<ReferenceIndex, std::shared_ptr<ReferenceIndex>>(module, "ReferenceIndex")
      .def(py::init([](const Bits& bits, const Job& job) {
        return released([&] { return std::make_shared<ReferenceIndex>(bits.view, job); });
      }))
      .def(py::init([](const Bits& bits, const Conjunctions& conjunctions, const Job& job) {
        require(bits.view.columns == conjunctions.columns(), "The rows have another width.");
        return released(
            [&] { return std::make_shared<ReferenceIndex>(bits.view, conjunctions, job); });
      }));
  py::class_<Conjunctions>(module, "Conjunctions")
      .def(py::init([](std::size_t columns, const Indices& members) {
        require(size_of(members) % 3 == 0, "A product has three members.");
        return Conjunctions(columns, within(members, 0, columns), size_of(members) / 3);
      }))
      .def("expand", &expanded);
  module.def("rough_sums", &rough);
  module.def("neighbor_moments", &moments_over);
  module.def("cycles_per_pair", [](const Reals& shares) {
    double cycles = 0;
    for (std::size_t i = 0; i < size_of(shares); ++i) cycles += feature_cycles(shares.data()[i]);
    return cycles;
  });
  py::class_<BilinearForm>(module, "BilinearForm").def(py::init(&make_form));
  module.def("pair_scores", &scores);
  module.def("pair_sums", &sums);
  module.def("symmetric_sums", &own_sums);
  module.def("pair_expectations", &expectations);
  py::class_<Screen>(module, "Screen")
      .def(py::init([](const Bits& bits, const Reals& costs, const Job& job) {
             const double* checked = sized(costs, bits.view.columns);
             return released([&] { return Screen(bits.view, checked, job); });
           }),
           py::keep_alive<1, 2>())
      .def("sums", &screened_sums);
}

}  // namespace walshkde
