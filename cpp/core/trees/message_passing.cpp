#include "core/trees/message_passing.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "core/infra/log_sum_exp.hpp"

namespace walshkde {
namespace {

// Reference rows handled together, which spreads the cost of following the tree.
constexpr std::size_t kRows = 8;
constexpr std::size_t kStates = 8;
constexpr std::size_t kCodes = 4;
using Lanes = std::array<double, kRows>;
using Batch = std::array<std::size_t, kRows>;

bool bit_or_zero(const std::uint64_t* row, std::int64_t column) {
  return column >= 0 && test_bit(row, column);
}

// What does not depend on the query.
struct Model {
  Model(TreeKernel tree, BitView rows) : kernel(tree), reference(rows), starts{0} {
    for (std::size_t i = 0; i < rows.columns * kStates * kCodes; ++i) {
      log_probabilities.push_back(std::log(tree.probability_tables[i]));
    }
    for (std::size_t row = 0; row < rows.rows; ++row) {
      for (std::size_t j = 0; j < rows.columns; ++j) {
        if (const std::size_t found = code(row, j)) codes.push_back(j * kCodes + found);
      }
      starts.push_back(codes.size());
    }
  }

  [[nodiscard]] std::size_t code(std::size_t row, std::size_t column) const {
    const std::uint64_t* bits = reference.row(row);
    return (test_bit(bits, column) ? 1 : 0) +
           (bit_or_zero(bits, kernel.parents[2 * column]) ? 2 : 0);
  }

  TreeKernel kernel;
  BitView reference;
  std::vector<double> log_probabilities;
  // Each reference row's non-zero codes, so that sparse rows stay cheap.
  std::vector<std::size_t> starts;
  std::vector<std::uint32_t> codes;
};

// A column whose own value or a parent's is a gap.
struct Node {
  std::size_t column;
  // The bits of the state that are gaps, and the values of the others.
  unsigned open;
  unsigned known;
  // The node that its message goes to, or -1 if no parent is a gap.
  std::int64_t target;
  // The bit of the target's state that holds this column's second parent, or 0.
  unsigned second;
  std::array<Lanes, kStates> belief;
  std::array<Lanes, kStates / 2> message;

  template <class Visit>
  void for_each_state(Visit visit) const {
    unsigned part = 0;
    do {
      visit(known | part);
      part = (part - open) & open;
    } while (part != 0);
  }

  // The values of this column's parents in a state of its target.
  [[nodiscard]] unsigned context(unsigned state) const {
    return (state & 1U) | ((state & second) != 0 ? 2U : 0U);
  }
};

// A product of many small numbers.
struct ScaledProduct {
  Lanes logs{};
  Lanes factors{1, 1, 1, 1, 1, 1, 1, 1};

  void multiply(const Lanes& by) {
    for (std::size_t r = 0; r < kRows; ++r) {
      factors[r] *= by[r];
      if (factors[r] < 1e-100) logs[r] += std::log(std::exchange(factors[r], 1.0));
    }
  }
};

class Query {
 public:
  explicit Query(const Model& model)
      : model_(model),
        parents_(model.kernel.parents),
        width_(model.reference.columns),
        node_of_(width_),
        needed_(width_),
        shifts_(width_ * kCodes) {}

  // Unless `every_gap` is set, leaves out the gaps with no known descendant, which sum to 1.
  void load(const std::uint64_t* bits, const std::uint64_t* gaps, bool every_gap) {
    for (std::size_t j = 0; j < width_; ++j) needed_[j] = every_gap || !test_bit(gaps, j);
    for (std::size_t i = width_; i-- > 0;) {
      const std::int64_t j = model_.kernel.order[i];
      if (needed_[j] && parents_[2 * j] >= 0) needed_[parents_[2 * j]] = true;
    }
    nodes_.clear();
    base_ = 0;
    std::fill(shifts_.begin(), shifts_.end(), 0.0);
    for (std::size_t i = 0; i < width_; ++i) {
      const std::int64_t j = model_.kernel.order[i];
      if (needed_[j]) add_column(j, state_of(gaps, j), state_of(bits, j));
    }
  }

  // log K(known cells | row).
  Lanes collect(const Batch& rows) {
    ScaledProduct product;
    for (std::size_t r = 0; r < kRows; ++r) {
      product.logs[r] = base_;
      for (std::size_t i = model_.starts[rows[r]]; i < model_.starts[rows[r] + 1]; ++i) {
        product.logs[r] += shifts_[model_.codes[i]];
      }
    }
    for (Node& node : nodes_) {
      const double* probability_table =
          model_.kernel.probability_tables + node.column * kStates * kCodes;
      Batch codes;
      for (std::size_t r = 0; r < kRows; ++r) codes[r] = model_.code(rows[r], node.column);
      node.for_each_state([&](unsigned state) {
        for (std::size_t r = 0; r < kRows; ++r)
          node.belief[state][r] = probability_table[state * kCodes + codes[r]];
      });
    }
    for (auto node = nodes_.rbegin(); node != nodes_.rend(); ++node) send(*node, product);
    for (std::size_t r = 0; r < kRows; ++r) product.logs[r] += std::log(product.factors[r]);
    return product.logs;
  }

  // After collect: chances[column] += share * P(the column is 1 | known cells, row).
  void distribute(const Lanes& shares, std::vector<double>& chances) {
    for (Node& node : nodes_) {
      std::array<Lanes, kStates / 2> above{};
      if (node.target < 0) {
        above[node.known / 2] = shares;
      } else {
        const Node& target = nodes_[node.target];
        target.for_each_state(
            [&](unsigned state) { add(above[node.context(state)], target.belief[state]); });
      }
      node.for_each_state([&](unsigned state) {
        for (std::size_t r = 0; r < kRows; ++r) {
          const double total = node.message[state / 2][r];
          node.belief[state][r] =
              total > 0 ? node.belief[state][r] / total * above[state / 2][r] : 0;
          if ((state & node.open & 1U) != 0) chances[node.column] += node.belief[state][r];
        }
      });
    }
  }

 private:
  static void add(Lanes& sum, const Lanes& term) {
    for (std::size_t r = 0; r < kRows; ++r) sum[r] += term[r];
  }

  [[nodiscard]] unsigned state_of(const std::uint64_t* row, std::int64_t j) const {
    return (test_bit(row, j) ? 1U : 0U) | (bit_or_zero(row, parents_[2 * j]) ? 2U : 0U) |
           (bit_or_zero(row, parents_[2 * j + 1]) ? 4U : 0U);
  }

  void add_column(std::int64_t j, unsigned open, unsigned known) {
    const double* logs = &model_.log_probabilities[(j * kStates + known) * kCodes];
    if (open == 0 && std::all_of(logs, logs + kCodes, [](double v) { return std::isfinite(v); })) {
      base_ += logs[0];
      for (std::size_t code = 1; code < kCodes; ++code)
        shifts_[j * kCodes + code] = logs[code] - logs[0];
      return;
    }
    const std::int64_t first = parents_[2 * j];
    const std::int64_t second = parents_[2 * j + 1];
    node_of_[j] = static_cast<std::int64_t>(nodes_.size());
    Node& node = nodes_.emplace_back();
    node.column = j;
    node.open = open;
    node.known = known & ~open;
    node.target = open > 1 ? node_of_[first] : -1;
    node.second = second < 0 ? 0 : second == parents_[2 * first] ? 2 : 4;
  }

  void send(Node& node, ScaledProduct& product) {
    node.message = {};
    node.for_each_state([&](unsigned state) { add(node.message[state / 2], node.belief[state]); });
    if (node.target < 0) return product.multiply(node.message[node.known / 2]);
    Node& target = nodes_[node.target];
    Lanes total{};
    target.for_each_state([&](unsigned state) {
      const Lanes& message = node.message[node.context(state)];
      for (std::size_t r = 0; r < kRows; ++r) total[r] += target.belief[state][r] *= message[r];
    });
    // Rescaled each time, since a column can have thousands of children.
    product.multiply(total);
    for (double& value : total) value = value > 1e-300 ? 1 / value : 0;
    target.for_each_state([&](unsigned state) {
      for (std::size_t r = 0; r < kRows; ++r) target.belief[state][r] *= total[r];
    });
  }

  const Model& model_;
  const std::int64_t* parents_;
  std::size_t width_;
  std::vector<Node> nodes_;
  std::vector<std::int64_t> node_of_;
  std::vector<bool> needed_;
  // The columns that no gap touches: their log factors at code 0, and what other codes add.
  double base_ = 0;
  std::vector<double> shifts_;
};

void fill_gaps(Query& query, const std::vector<double>& shares, std::vector<double>& chances,
               Scheduler::Worker& worker) {
  const double least = std::exp(-negligible_depth(shares.size()));
  std::fill(chances.begin(), chances.end(), 0.0);
  for (std::size_t row = 0; row < shares.size();) {
    Batch rows{};
    Lanes weights{};
    for (std::size_t r = 0; r < kRows && row < shares.size(); ++row) {
      if (shares[row] < least) continue;
      rows[r] = row;
      weights[r++] = shares[row];
    }
    worker.checkpoint();
    query.collect(rows);
    query.distribute(weights, chances);
  }
}

}  // namespace

std::vector<double> tree_gap_sums(TreeKernel kernel, BitView reference, BitView queries,
                                  BitView gaps, Pairing pairing, bool fill, double* log_sums,
                                  const Job& job) {
  const Model model(kernel, reference);
  const std::vector<std::size_t> starts = running_counts(gaps, 0);
  std::vector<double> out(fill ? starts.back() : 0);
  const double cost = 10.0 * static_cast<double>(reference.rows * reference.columns);
  Scheduler(job, queries.rows, cost).run([&](Scheduler::Worker& worker) {
    Query query(model);
    std::vector<double> terms(reference.rows);
    std::vector<double> chances(reference.columns);
    while (const auto range = worker.next()) {
      for (std::size_t i = range->begin; i < range->end; ++i) {
        query.load(queries.row(i), gaps.row(i), false);
        for (std::size_t top = 0; top < reference.rows; top += kRows) {
          if (top % 256 == 0) worker.checkpoint();
          Batch rows;
          for (std::size_t r = 0; r < kRows; ++r) rows[r] = std::min(top + r, reference.rows - 1);
          const Lanes logs = query.collect(rows);
          for (std::size_t r = 0; r < kRows; ++r)
            terms[rows[r]] = logs[r] + pairing.log_weights[rows[r]];
        }
        const auto own = static_cast<std::size_t>(pairing.own_row(i));
        if (own < reference.rows) terms[own] += pairing.log_kept_shares[i];
        log_sums[i] = softmax_in_place(terms);
        if (!fill || starts[i] == starts[i + 1]) continue;
        query.load(queries.row(i), gaps.row(i), true);
        fill_gaps(query, terms, chances, worker);
        double* target = &out[starts[i]];
        for_each_bit(gaps.row(i), gaps.words(), [&](std::size_t j) { *target++ = chances[j]; });
      }
    }
  });
  return out;
}

}  // namespace walshkde
