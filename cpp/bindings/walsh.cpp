#include "bindings/bindings.hpp"
#include "core/walsh/convolve.hpp"
#include "core/walsh/interactions.hpp"
#include "core/walsh/terms.hpp"

namespace walshkde {
namespace {

TermList term_list(const Indices& members, const Bits& columns) {
  require(members.ndim() == 2, "Terms must be a matrix.");
  return {within(members, -1, columns.view.rows), static_cast<std::size_t>(members.shape(0)),
          static_cast<std::size_t>(members.shape(1))};
}

Reals over_rows(const Bits& columns, const Indices& members, const Reals& values, const Job& job) {
  const TermList terms = term_list(members, columns);
  auto out = empty<double>(terms.count);
  released(sum_over_rows, columns.view, terms, sized(values, columns.view.columns),
           out.mutable_data(), job);
  return out;
}

Reals over_terms(const Bits& columns, const Indices& members, const Reals& values, const Job& job) {
  const TermList terms = term_list(members, columns);
  auto out = empty<double>(columns.view.columns);
  released(sum_over_terms, columns.view, terms, sized(values, terms.count), out.mutable_data(),
           job);
  return out;
}

py::tuple to_arrays(Ranking ranking, std::size_t order) {
  const std::vector<Ranked>& best = ranking.best();
  auto terms = empty<std::int64_t>(best.size(), order);
  auto scores = empty<double>(best.size());
  for (std::size_t i = 0; i < best.size(); ++i) {
    std::copy_n(best[i].term.begin(), order, terms.mutable_data() + i * order);
    scores.mutable_data()[i] = best[i].score;
  }
  return py::make_tuple(terms, scores);
}

py::tuple strongest(const Bits& columns, const std::optional<Reals>& weights, std::size_t order,
                    double floor, std::size_t limit, const Job& job) {
  return to_arrays(released(strongest_terms, columns.view, sized(weights, columns.view.columns),
                            order, floor, limit, job),
                   order);
}

py::tuple interactions(const Bits& columns, const Bits& responses, std::size_t order,
                       std::size_t limit, const Job& job) {
  require(columns.view.columns == responses.view.columns && columns.view.columns > 0 && order > 0 &&
              order <= kMaxInteractionOrder,
          "The search needs the same rows on both sides, and an order from 1 to 8.");
  auto best = empty<double>(columns.view.rows);
  const py::tuple found = to_arrays(released(strongest_interactions, columns.view, responses.view,
                                             order, limit, best.mutable_data(), job),
                                    order + 2);
  return py::make_tuple(found[0], found[1], best);
}

Reals convolve(const Reals& cube, const Indices& sources, const Reals& weights,
               const Indices& cells, const Job& job) {
  const std::size_t size = cube_size(cube);
  const WeightedCells weighted{within(sources, 0, size), sized(weights, size_of(sources)),
                               size_of(sources)};
  auto out = empty<double>(cells.size());
  released(xor_sums, cube.data(), weighted, within(cells, 0, size), size_of(cells),
           out.mutable_data(), job);
  return out;
}

// Each profile is a row of signs above a row of logarithms, and so is the result.
Reals multiply_profiles(const Reals& a, const Reals& b, const Indices& distances, const Job& job) {
  const std::size_t length = size_of(a) / 2;
  require(length > 0, "A profile cannot be empty.");
  const auto profile = [&](const Reals& rows) {
    return Profile{sized(rows, 2 * length), rows.data() + length};
  };
  const std::size_t count = size_of(distances);
  auto out = empty<double>(2, count);
  released(radial_product, profile(a), profile(b), length - 1, within(distances, 0, length), count,
           out.mutable_data(), out.mutable_data() + count, job);
  return out;
}

}  // namespace

void bind_walsh(py::module_& module) {
  module.def("sum_over_rows", &over_rows);
  module.def("sum_over_terms", &over_terms);
  module.def("strongest_terms", &strongest);
  module.def("strongest_interactions", &interactions);
  module.def("xor_sums", &convolve);
  module.def("radial_product", &multiply_profiles);
}

}  // namespace walshkde
