#include <numeric>

#include "bindings/bindings.hpp"
#include "core/pairwise/pair_sums.hpp"
#include "core/trees/level_messages.hpp"

namespace walshkde {
namespace {

using CodeArray = Array<std::int16_t>;
// The fields of a LevelTree, in order.
using LevelTreeArrays = std::tuple<Indices, Indices, Indices, Indices, Reals>;

LevelTree checked_level_tree(const LevelTreeArrays& arrays) {
  const auto& [order, parents, levels, starts, probabilities] = arrays;
  const std::size_t columns = size_of(order);
  sized(parents, columns);
  sized(levels, columns);
  const LevelTree tree{columns,
                       within(order, 0, columns),
                       within(parents, -1, columns),
                       within(levels, 1, INT16_MAX),
                       sized(starts, columns + 1),
                       probabilities.data()};
  std::vector<bool> seen(columns);
  for (std::size_t i = 0; i < columns; ++i) {
    const std::int64_t j = tree.order[i];
    const std::int64_t parent = tree.parents[j];
    const std::int64_t cells =
        (parent < 0 ? 1 : tree.levels[parent]) * tree.levels[j] * tree.levels[j];
    require(!seen[j] && (parent < 0 || seen[parent]) && tree.starts[j] >= 0 &&
                tree.starts[j] <= probabilities.size() - cells,
            "The tree is malformed.");
    seen[j] = true;
  }
  return tree;
}

Codes checked_codes(const CodeArray& codes, const LevelTree& tree, std::int16_t least) {
  require(codes.ndim() == 2 && static_cast<std::size_t>(codes.shape(1)) == tree.columns,
          "Codes need a column for each of the tree's.");
  const Codes found{codes.data(), static_cast<std::size_t>(codes.shape(0))};
  for (std::size_t row = 0; row < found.rows; ++row) {
    for (std::size_t j = 0; j < tree.columns; ++j) {
      const std::int16_t code = found.data[row * tree.columns + j];
      require(code >= least && code < tree.levels[j], "A code is out of range.");
    }
  }
  return found;
}

}  // namespace

void bind_levels(py::module_& module) {
  module.def(
      "scores_to_shares",
      [](Reals& scores, const PairingArrays& arrays, const Job& job) {
        require(scores.ndim() == 2 && scores.shape(1) > 0, "Scores need a row for each query.");
        const auto queries = static_cast<std::size_t>(scores.shape(0));
        const auto rows = static_cast<std::size_t>(scores.shape(1));
        auto log_sums = empty<double>(queries);
        released(scores_to_shares, scores.mutable_data(), queries, rows,
                 checked_pairing(arrays, rows, queries), log_sums.mutable_data(), job);
        return log_sums;
      },
      py::arg().noconvert(), py::arg(), py::arg());
  module.def(
      "add_gap_scores",
      [](Reals& scores, const LevelTreeArrays& arrays, const CodeArray& reference,
         const CodeArray& queries, const Job& job) {
        const LevelTree tree = checked_level_tree(arrays);
        const Codes rows = checked_codes(reference, tree, 0);
        const Codes asked = checked_codes(queries, tree, -1);
        sized(scores, asked.rows * rows.rows);
        released(add_gap_scores, tree, rows, asked, scores.mutable_data(), job);
      },
      py::arg().noconvert(), py::arg(), py::arg(), py::arg(), py::arg());
  module.def("level_gap_chances", [](const Reals& shares, const LevelTreeArrays& arrays,
                                     const CodeArray& reference, const CodeArray& queries,
                                     const Job& job) {
    const LevelTree tree = checked_level_tree(arrays);
    const Codes rows = checked_codes(reference, tree, 0);
    const Codes asked = checked_codes(queries, tree, -1);
    auto chances = empty<double>(
        asked.rows, std::accumulate(tree.levels, tree.levels + tree.columns, std::int64_t{0}));
    std::fill_n(chances.mutable_data(), chances.size(), 0.0);
    released(add_gap_chances, tree, rows, asked, sized(shares, asked.rows * rows.rows),
             chances.mutable_data(), job);
    return chances;
  });
  module.def("draw_level_gaps",
             [](const Indices& sources, const Reals& uniforms, const LevelTreeArrays& arrays,
                const CodeArray& reference, const CodeArray& queries, const Job& job) {
               const LevelTree tree = checked_level_tree(arrays);
               const Codes rows = checked_codes(reference, tree, 0);
               const Codes asked = checked_codes(queries, tree, -1);
               sized(sources, asked.rows);
               auto drawn = empty<std::int16_t>(asked.rows, tree.columns);
               std::copy_n(asked.data, drawn.size(), drawn.mutable_data());
               released(draw_level_gaps, tree, rows, within(sources, 0, rows.rows),
                        sized(uniforms, size_of(drawn)), drawn.mutable_data(), asked.rows, job);
               return drawn;
             });
}

}  // namespace walshkde
