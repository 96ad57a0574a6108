#include "bindings/bindings.hpp"
#include "core/text/cells.hpp"

namespace walshkde {
namespace {

py::object split(std::string_view text, char delimiter, std::size_t lines, std::size_t fields) {
  require(delimiter != '\n' && delimiter != '"', "That cannot be a delimiter.");
  // Each cell takes a byte at least, so damaged text cannot ask for much memory.
  if (fields == 0 || lines > text.size() / fields) return py::none();
  auto cells = empty<std::int64_t>(lines, fields);
  const auto spellings =
      released(split_cells, text, delimiter, lines, fields, cells.mutable_data());
  if (!spellings) return py::none();
  return py::make_tuple(cells, *spellings);
}

}  // namespace

void bind_text(py::module_& module) { module.def("split_cells", &split); }

}  // namespace walshkde
