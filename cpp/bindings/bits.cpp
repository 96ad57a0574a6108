#include <algorithm>
#include <utility>

#include "bindings/bindings.hpp"
#include "core/bits/pack.hpp"

namespace walshkde {
namespace {

template <class T, class... Others>
auto packer_for(const py::dtype& dtype) {
  if (dtype.equal(py::dtype::of<T>())) return &pack_dense<T>;
  if constexpr (sizeof...(Others) > 0) {
    return packer_for<Others...>(dtype);
  } else {
    throw py::type_error("This dtype cannot be packed.");
  }
}

py::tuple pack(const py::array& cells, std::optional<double> threshold, const Job& job) {
  require(cells.ndim() == 2, "Only matrices can be packed.");
  const StridedMatrix matrix{
      static_cast<const char*>(cells.data()), static_cast<std::size_t>(cells.shape(0)),
      static_cast<std::size_t>(cells.shape(1)), cells.strides(0), cells.strides(1)};
  auto words = empty<std::uint64_t>(matrix.rows, divide_up(matrix.columns, 64));
  auto seen = empty<std::uint8_t>(matrix.rows);
  released(packer_for<std::uint8_t, double, float, std::int8_t, std::int16_t, std::int32_t,
                      std::int64_t, std::uint16_t, std::uint32_t, std::uint64_t>(cells.dtype()),
           matrix, threshold, words.mutable_data(), seen.mutable_data(), job);
  return py::make_tuple(words, seen);
}

Words pack_entries(const Indices& starts, const Indices& indices, const Bits& chosen,
                   std::size_t columns) {
  require(starts.size() > 0 && chosen.view.rows == 1, "The sparse structure is malformed.");
  const std::size_t rows = size_of(starts) - 1;
  auto words = empty<std::uint64_t>(rows, divide_up(columns, 64));
  std::fill_n(words.mutable_data(), words.size(), 0);
  released(pack_sparse, starts.data(), sized(indices, chosen.view.columns), chosen.view, rows,
           columns, words.mutable_data());
  return words;
}

}  // namespace

Bits::Bits(Words packed, std::size_t columns) : words(std::move(packed)), view{} {
  require(words.ndim() == 2, "Packed rows must be a matrix.");
  view = {words.data(), static_cast<std::size_t>(words.shape(0)), columns};
  require(static_cast<std::size_t>(words.shape(1)) == view.words(), "Wrong number of words.");
}

void bind_bits(py::module_& module) {
  module.def("find_rows", [](const Bits& sorted, const Bits& queries, const Job& job) {
    require(sorted.view.columns == queries.view.columns, "The rows differ in width.");
    auto places = empty<std::int64_t>(queries.view.rows);
    released(find_rows, sorted.view, queries.view, places.mutable_data(), job);
    return places;
  });
  py::class_<Bits>(module, "Bits").def(py::init<Words, std::size_t>());
  module.attr("SAW_ZERO") = kSawZero;
  module.attr("SAW_MINUS_ONE") = kSawMinusOne;
  module.attr("SAW_GAP") = kSawGap;
  module.attr("SAW_OTHER") = kSawOther;
  module.def("pack", &pack);
  module.def("pack_entries", &pack_entries);
  module.def("transpose", [](const Bits& bits, const Job& job) {
    auto out = empty<std::uint64_t>(bits.view.columns, divide_up(bits.view.rows, 64));
    released(transpose, bits.view, out.mutable_data(), job);
    return out;
  });
  module.def("column_sums", [](const Bits& bits, const Reals& weights, const Job& job) {
    auto out = empty<double>(bits.view.columns);
    released(column_sums, bits.view, sized(weights, bits.view.rows), out.mutable_data(), job);
    return out;
  });
  module.def("distinct_rows", [](const Bits& bits, const Job& job) {
    auto pattern = empty<std::int64_t>(bits.view.rows);
    const auto firsts = released(distinct_rows, bits.view, pattern.mutable_data(), job);
    return py::make_tuple(to_array(firsts), pattern);
  });
}

}  // namespace walshkde
