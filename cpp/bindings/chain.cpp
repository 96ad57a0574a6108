#include "core/chain/chain.hpp"

#include <set>

#include "bindings/bindings.hpp"

namespace walshkde {
namespace {

constexpr std::size_t kMostCodes = 1U << 15U;

ChainReference make_reference(const Bits& columns, const Reals& weights, const Indices& counts,
                              const Array<std::uint8_t>& ordered, const Reals& level_weights,
                              const Reals& likeness, const Indices& order, const Reals& kernels,
                              bool for_draws) {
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
  tables.weights = sized(level_weights, levels);
  tables.likeness = sized(likeness, cells);
  require(width > 0 && columns.view.columns > 0 && bits == columns.view.rows,
          "The levels do not suit the rows.");
  const std::int64_t* places = within(order, 0, width);
  require(std::set(places, places + order.size()).size() == width,
          "An order must list each column.");
  return {columns.view,        sized(weights, columns.view.columns), tables,
          sized(order, width), sized(kernels, 3 * kChainKernels),    for_draws};
}

Array<float> shares(const ChainReference& reference, const Bits& queries, const Indices& own,
                    const Reals& kept, const Job& job) {
  require(queries.view.columns == reference.bits(), "The queries have the wrong width.");
  const std::size_t count = queries.view.rows;
  within(own, 0, reference.rows());
  auto out = empty<float>(reference.decisions(), kChainKernels, count);
  released(left_out_shares, reference, queries.view, sized(own, count), sized(kept, count),
           out.mutable_data(), job);
  return out;
}

template <class T>
std::vector<T> copied(const Array<T>& array, std::size_t size) {
  const T* data = sized(array, size);
  return {data, data + size};
}

Chain make_chain(std::shared_ptr<ChainReference> reference, const Reals& frequencies,
                 const Reals& coefficients, const Indices& starts, const Indices& targets,
                 const Reals& values) {
  const std::size_t decisions = reference->decisions();
  within(starts, 0, size_of(values) + 1);
  within(targets, 0, decisions);
  return {std::move(reference),
          copied(frequencies, decisions),
          copied(coefficients, decisions * kChainCoefficients),
          copied(starts, decisions + 1),
          copied(targets, size_of(values)),
          copied(values, size_of(values))};
}

Reals log_probabilities(const Chain& chain, const Bits& queries, const Job& job) {
  require(queries.view.columns == chain.reference->bits(), "The queries have the wrong width.");
  auto out = empty<double>(queries.view.rows);
  released(chain_log_probabilities, chain, queries.view, out.mutable_data(), job);
  return out;
}

Array<std::int16_t> draws(const Chain& chain, const Reals& uniforms, const Job& job) {
  const std::size_t decisions = chain.reference->decisions();
  require(chain.reference->sweeps().size() == chain.reference->columns().size(),
          "The reference is not one for draws.");
  const std::size_t count = size_of(uniforms) / decisions;
  auto codes = empty<std::int16_t>(count, chain.reference->columns().size());
  released(chain_draws, chain, count, sized(uniforms, count * decisions), codes.mutable_data(),
           job);
  return codes;
}

}  // namespace

void bind_chain(py::module_& module) {
  py::class_<ChainReference, std::shared_ptr<ChainReference>>(module, "ChainReference")
      .def(py::init(&make_reference));
  py::class_<Chain>(module, "Chain").def(py::init(&make_chain));
  module.def("chain_shares", &shares);
  module.def("chain_log_probabilities", &log_probabilities);
  module.def("chain_draws", &draws);
}

}  // namespace walshkde
