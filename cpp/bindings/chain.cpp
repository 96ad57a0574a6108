#include "bindings/bindings.hpp"
#include "core/chain/running_weights.hpp"

namespace walshkde {
namespace {

constexpr std::size_t kMostCodes = 1U << 15U;

ChainReference make_reference(const Bits& columns, const Reals& weights, const Indices& counts,
                              const Array<std::uint8_t>& ordered, const Reals& frequencies,
                              const Reals& likeness, const Indices& order,
                              const Reals& copy_chances) {
  const std::size_t width = size_of(counts);
  const std::int64_t* given = within(counts, 2, kMostCodes);
  LevelTables tables{{given, given + width}, sized(ordered, width), nullptr, nullptr};
  std::size_t bits = 0;
  std::size_t levels = 0;
  std::size_t cells = 0;
  for (const std::size_t count : tables.counts) {
    bits += count == 2 ? 1 : count;
    levels += count;
    cells += count * (count + 1);
  }
  tables.frequencies = sized(frequencies, levels);
  tables.likeness = sized(likeness, cells);
  require(bits == columns.view.rows, "The levels do not suit the rows.");
  std::vector<bool> seen(width);
  for (std::size_t place = 0; place < size_of(order); ++place) {
    if (order.data()[place] >= 0 && static_cast<std::size_t>(order.data()[place]) < width) {
      seen[static_cast<std::size_t>(order.data()[place])] = true;
    }
  }
  require(std::all_of(seen.begin(), seen.end(), [](bool is) { return is; }),
          "An order must list each column.");
  return {columns.view, sized(weights, columns.view.columns), tables, sized(order, width),
          sized(copy_chances, kChainKernels)};
}

Array<float> shares(const ChainReference& reference, const Bits& queries, const Indices& own,
                    const Reals& kept, const Job& job) {
  require(queries.view.columns == reference.bits(), "The queries have the wrong width.");
  const std::size_t count = queries.view.rows;
  auto out = empty<float>(reference.decisions(), kChainKernels, count);
  released(left_out_shares, reference, queries.view, sized(own, count), sized(kept, count),
           out.mutable_data(), job);
  return out;
}

}  // namespace

void bind_chain(py::module_& module) {
  py::class_<ChainReference>(module, "ChainReference")
      .def(py::init(&make_reference))
      .def_property_readonly("cycles", &ChainReference::cycles);
  module.def("chain_shares", &shares);
}

}  // namespace walshkde
