#include "core/walsh/transform.hpp"

#include "bindings/bindings.hpp"
#include "core/walsh/cube.hpp"

namespace walshkde {
namespace {

template <class T>
bool transform_as(py::array& array, std::size_t length, std::size_t inner, const Job& job) {
  if (!Array<T>::check_(array)) return false;
  auto* data = static_cast<T*>(array.mutable_data());
  if (reinterpret_cast<std::uintptr_t>(data) % alignof(T) != 0) return false;
  const auto size = static_cast<std::size_t>(array.size());
  require(length > 0 && (length & (length - 1)) == 0 && inner > 0 && size % (length * inner) == 0,
          "The array does not divide into transforms of that length.");
  released(walsh_transform<T>, data, size / (length * inner), length, inner, job);
  return true;
}

// The common call, checked here because Python's checks would cost more than a small transform.
bool try_transform_rows(py::array& array, const Job& job) {
  if (array.ndim() == 0 || !array.writeable()) return false;
  const auto length = static_cast<std::size_t>(array.shape(array.ndim() - 1));
  if (length == 0 || (length & (length - 1)) != 0) return false;
  return transform_as<double>(array, length, 1, job) || transform_as<float>(array, length, 1, job);
}

void transform(py::array& array, std::size_t length, std::size_t inner, const Job& job) {
  require(transform_as<double>(array, length, inner, job) ||
              transform_as<float>(array, length, inner, job) ||
              transform_as<std::int64_t>(array, length, inner, job),
          "The array must be aligned, contiguous and of float64, float32 or int64.");
}

ProductKernel product_kernel(const Reals& factors) {
  const std::size_t columns = size_of(factors) / 4;
  require(columns > 0 && columns < 40, "The cube needs from 1 to 39 columns.");
  return {sized(factors, 4 * columns), columns};
}

}  // namespace

void bind_transform(py::module_& module) {
  module.def("try_transform_rows", &try_transform_rows);
  module.def("transform", &transform);
  module.def("sum_out", [](const Reals& cube, const Indices& cells, const Indices& gaps,
                           const Job& job) {
    const std::size_t size = cube_size(cube);
    sized(gaps, size_of(cells));
    auto totals = empty<double>(cells.size());
    const auto ones = released(sum_out, cube.data(), within(cells, 0, size), within(gaps, 0, size),
                               size_of(cells), totals.mutable_data(), job);
    return py::make_tuple(totals, to_array(ones));
  });
  module.def("smooth_others", [](const Reals& factors, const Reals& weights, const Job& job) {
    const ProductKernel kernel = product_kernel(factors);
    const double* cube = sized(weights, std::size_t{1} << kernel.columns);
    auto out = empty<double>(weights.size());
    released(smooth_others, kernel, cube, out.mutable_data(), job);
    return out;
  });
  module.def("count_others",
             [](const Reals& factors, const Reals& weights, const Reals& upstream, const Job& job) {
               const ProductKernel kernel = product_kernel(factors);
               const std::size_t cells = std::size_t{1} << kernel.columns;
               auto counts = empty<double>(kernel.columns, 2, 2);
               released(count_others, kernel, sized(weights, cells), sized(upstream, cells),
                        counts.mutable_data(), job);
               return counts;
             });
}

}  // namespace walshkde
