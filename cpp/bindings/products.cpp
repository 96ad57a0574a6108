#include "core/pairwise/products.hpp"

#include "bindings/bindings.hpp"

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

}  // namespace

void bind_products(py::module_& module) {
  module.def("bit_product", &product);
  module.def("transposed_bit_product", &transposed_product);
}

}  // namespace walshkde
