#include "bindings/bindings.hpp"
#include "core/trees/chow_liu.hpp"
#include "core/trees/message_passing.hpp"

namespace walshkde {
namespace {

// Message passing indexes by all of this, so it is checked here as well as in Python.
TreeKernel checked_tree(const Indices& order, const Indices& parents,
                        const Reals& probability_tables, std::size_t width) {
  sized(order, width);
  sized(parents, 2 * width);
  const TreeKernel tree{within(order, 0, width), within(parents, -1, width),
                        sized(probability_tables, 32 * width)};
  std::vector<bool> seen(width);
  for (std::size_t i = 0; i < width; ++i) {
    const std::int64_t first = tree.parents[2 * tree.order[i]];
    const std::int64_t second = tree.parents[2 * tree.order[i] + 1];
    const bool shared =
        first >= 0 && (second == tree.parents[2 * first] || second == tree.parents[2 * first + 1]);
    require(!seen[tree.order[i]] && (first < 0 || seen[first]) && (second < 0 || shared),
            "The tree is malformed.");
    seen[tree.order[i]] = true;
  }
  return tree;
}

// A tree's order, parents and tables; the reference's columns, index and features.
using TreeArrays = std::tuple<Indices, Indices, Reals>;
using ReferenceArrays = std::tuple<Bits, std::shared_ptr<ReferenceIndex>, Array<std::int32_t>>;

GapProblem checked_problem(const TreeArrays& tree, const ReferenceArrays& reference,
                           const Bits& queries, const Bits& gaps, const PairingArrays& pairing) {
  const auto& [order, parents, probability_tables] = tree;
  const auto& [columns, index, features] = reference;
  const std::size_t width = columns.view.rows;
  require(index != nullptr && index->rows == columns.view.columns &&
              queries.view.columns == width && gaps.view.columns == width &&
              gaps.view.rows == queries.view.rows,
          "The rows differ in shape.");
  return {checked_tree(order, parents, probability_tables, width),
          {columns.view, index, sized(features, kCodes * width)},
          queries.view,
          gaps.view,
          checked_pairing(pairing, index->rows, queries.view.rows)};
}

py::tuple gap_sums(const TreeArrays& tree, const ReferenceArrays& reference, const Bits& queries,
                   const Bits& gaps, const PairingArrays& pairing, bool fill, const Job& job) {
  const GapProblem problem = checked_problem(tree, reference, queries, gaps, pairing);
  auto log_sums = empty<double>(queries.view.rows);
  const auto chances = released(tree_gap_sums, problem, fill, log_sums.mutable_data(), job);
  return py::make_tuple(log_sums, to_array(chances));
}

py::tuple gap_draws(const TreeArrays& tree, const ReferenceArrays& reference, const Bits& queries,
                    const Bits& gaps, const PairingArrays& pairing, std::size_t count,
                    const Reals& uniforms, const Job& job) {
  const GapProblem problem = checked_problem(tree, reference, queries, gaps, pairing);
  const std::size_t each = queries.view.rows + running_counts(gaps.view, 0).back();
  auto log_sums = empty<double>(queries.view.rows);
  auto rows = empty<std::uint8_t>(queries.view.rows, count, queries.view.columns);
  released(tree_gap_draws, problem, count, sized(uniforms, count * each), log_sums.mutable_data(),
           rows.mutable_data(), job);
  return py::make_tuple(log_sums, rows);
}

}  // namespace

void bind_trees(py::module_& module) {
  module.def("tree_gap_sums", &gap_sums);
  module.def("tree_gap_draws", &gap_draws);
  module.def("grow_forest", [](const Bits& rows, double penalty, bool two_parents, const Job& job) {
    auto parents = empty<std::int64_t>(rows.view.columns, 2);
    released(grow_forest, rows.view, penalty, two_parents, parents.mutable_data(), job);
    return parents;
  });
}

}  // namespace walshkde
