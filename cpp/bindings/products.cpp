#include "core/pairwise/products.hpp"

#include "bindings/bindings.hpp"
#include "core/pairwise/nearest.hpp"

namespace walshkde {
namespace {

std::size_t count_vectors(const Reals& vectors, std::size_t length) {
  require(vectors.ndim() == 2 && static_cast<std::size_t>(vectors.shape(1)) == length,
          "The vectors' length does not match the bits.");
  return static_cast<std::size_t>(vectors.shape(0));
}

Reals product(const ReferenceIndex& bits, const Reals& vectors, const Job& job) {
  const std::size_t count = count_vectors(vectors, bits.features);
  auto out = empty<double>(count, bits.rows);
  released(bit_product, bits, vectors.data(), count, out.mutable_data(), job);
  return out;
}

Reals transposed_product(const ReferenceIndex& bits, const Reals& vectors, const Job& job) {
  const std::size_t count = count_vectors(vectors, bits.rows);
  auto out = empty<double>(count, bits.features);
  released(transposed_bit_product, bits, vectors.data(), count, out.mutable_data(), job);
  return out;
}

void tanimoto(Reals& shared, const Reals& query_sizes, const Reals& row_sizes,
              const std::optional<Reals>& unknown, const Job& job) {
  const std::size_t pairs = size_of(query_sizes) * size_of(row_sizes);
  sized(shared, pairs);
  released(to_tanimoto, shared.mutable_data(), size_of(query_sizes), size_of(row_sizes),
           query_sizes.data(), row_sizes.data(), sized(unknown, pairs), job);
}

Indices largest(const Reals& values, std::size_t count, const Job& job) {
  require(values.ndim() == 2 && values.shape(1) > 0 && count > 0, "There is nothing to rank.");
  const auto queries = static_cast<std::size_t>(values.shape(0));
  const auto rows = static_cast<std::size_t>(values.shape(1));
  count = std::min(count, rows);
  auto places = empty<std::int64_t>(queries, count);
  released(largest_places, values.data(), queries, rows, count, places.mutable_data(), job);
  return places;
}

}  // namespace

void bind_products(py::module_& module) {
  module.def("to_tanimoto", &tanimoto, py::arg().noconvert(), py::arg(), py::arg(),
             py::arg().none(true), py::arg());
  module.def("largest_places", &largest);
  module.def("bit_product", &product);
  module.def("transposed_bit_product", &transposed_product);
}

}  // namespace walshkde
