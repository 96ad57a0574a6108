#include "core/trees/level_messages.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

#include "core/infra/log_sum_exp.hpp"

namespace walshkde {
namespace {

// Products are rescaled below this, since a column can have thousands of children.
constexpr double kTiny = 1e-100;

class Messages {
 public:
  explicit Messages(const LevelTree& tree)
      : tree_(tree), places_(tree.columns + 1), needed_(tree.columns) {
    std::partial_sum(tree.levels, tree.levels + tree.columns, places_.begin() + 1);
    below_.resize(places_.back());
    posterior_.resize(places_.back());
  }

  [[nodiscard]] std::size_t all_levels() const { return places_.back(); }

  // Unless `every_gap` is set, leaves out the gaps with no known descendant, which sum to 1.
  void load(const std::int16_t* query, bool every_gap) {
    query_ = query;
    for (std::size_t j = 0; j < tree_.columns; ++j) needed_[j] = every_gap || query[j] >= 0;
    touched_.clear();
    for (std::size_t i = tree_.columns; i-- > 0;) {
      const std::size_t j = tree_.order[i];
      if (!needed_[j]) continue;
      if (tree_.parents[j] >= 0) needed_[tree_.parents[j]] = true;
      if (query[j] < 0 || has_gap_above(j)) touched_.push_back(j);
    }
  }

  [[nodiscard]] bool is_idle() const { return touched_.empty(); }

  // From the leaves up. Returns the log of the touched columns' factor.
  double collect(const std::int16_t* row) {
    row_ = row;
    for (const std::size_t j : touched_) std::fill_n(&below_[places_[j]], tree_.levels[j], 1.0);
    double log_scale = 0;
    double product = 1;
    for (const std::size_t j : touched_) {
      if (!has_gap_above(j)) {
        product *= message(j, known_context(j));
        if (product < kTiny) log_scale += std::log(std::exchange(product, 1.0));
        continue;
      }
      double* above = &below_[places_[tree_.parents[j]]];
      const std::size_t contexts = tree_.levels[tree_.parents[j]];
      double peak = 0;
      for (std::size_t a = 0; a < contexts; ++a) peak = std::max(peak, above[a] *= message(j, a));
      if (peak < kTiny && peak > 0) {
        for (std::size_t a = 0; a < contexts; ++a) above[a] /= peak;
        log_scale += std::log(peak);
      }
    }
    return log_scale + std::log(product);
  }

  // After collect, from the roots down.
  void distribute(double share, double* chances) {
    for (auto j = touched_.rbegin(); j != touched_.rend(); ++j) {
      if (query_[*j] >= 0) continue;
      double* own = &posterior_[places_[*j]];
      const std::size_t levels = tree_.levels[*j];
      std::fill_n(own, levels, 0.0);
      const auto add = [&](std::size_t context, double mass) {
        if (mass == 0) return;
        const double* line = probabilities(*j, context);
        const double scale = mass / message(*j, context);
        for (std::size_t x = 0; x < levels; ++x)
          own[x] += scale * line[x] * below_[places_[*j] + x];
      };
      if (has_gap_above(*j)) {
        const std::size_t parent = tree_.parents[*j];
        for (std::int64_t a = 0; a < tree_.levels[parent]; ++a)
          add(a, posterior_[places_[parent] + a]);
      } else {
        add(known_context(*j), share);
      }
      for (std::size_t x = 0; x < levels; ++x) chances[places_[*j] + x] += own[x];
    }
  }

  // After collect. `query` is the one that was loaded, so each draw is known to the next.
  void draw(const double* uniforms, std::int16_t* query) const {
    for (auto j = touched_.rbegin(); j != touched_.rend(); ++j) {
      if (query[*j] >= 0) continue;
      const double* line = probabilities(*j, known_context(*j));
      double rest = uniforms[*j] * message(*j, known_context(*j));
      std::int16_t drawn = 0;
      for (std::int64_t x = 0; x < tree_.levels[*j] && rest >= 0; ++x) {
        const double mass = line[x] * below_[places_[*j] + x];
        if (mass > 0) drawn = static_cast<std::int16_t>(x);
        rest -= mass;
      }
      query[*j] = drawn;
    }
  }

 private:
  [[nodiscard]] bool has_gap_above(std::size_t j) const {
    return tree_.parents[j] >= 0 && query_[tree_.parents[j]] < 0;
  }

  [[nodiscard]] std::size_t known_context(std::size_t j) const {
    return tree_.parents[j] < 0 ? 0 : query_[tree_.parents[j]];
  }

  [[nodiscard]] const double* probabilities(std::size_t j, std::size_t context) const {
    const std::size_t levels = tree_.levels[j];
    return tree_.probabilities + tree_.starts[j] + (context * levels + row_[j]) * levels;
  }

  // The chance of what is known at and below column j, given its parent's level.
  [[nodiscard]] double message(std::size_t j, std::size_t context) const {
    const double* line = probabilities(j, context);
    if (query_[j] >= 0) return line[query_[j]];
    return std::inner_product(line, line + tree_.levels[j], &below_[places_[j]], 0.0);
  }

  const LevelTree& tree_;
  std::vector<std::size_t> places_;
  std::vector<bool> needed_;
  // Children before parents.
  std::vector<std::size_t> touched_;
  // For each level of a gap: the chance of what is known below it, and its posterior.
  std::vector<double> below_;
  std::vector<double> posterior_;
  const std::int16_t* query_ = nullptr;
  const std::int16_t* row_ = nullptr;
};

template <class Visit>
void for_each_query(const LevelTree& tree, std::size_t queries, std::size_t rows, const Job& job,
                    Visit visit) {
  Scheduler(job, queries, 10.0 * static_cast<double>(rows * tree.columns))
      .run([&](Scheduler::Worker& worker) {
        Messages messages(tree);
        while (const auto range = worker.next()) {
          for (std::size_t query = range->begin; query < range->end; ++query)
            visit(query, messages, worker);
        }
      });
}

}  // namespace

void add_gap_scores(const LevelTree& tree, Codes reference, Codes queries, double* scores,
                    const Job& job) {
  for_each_query(tree, queries.rows, reference.rows, job,
                 [&](std::size_t query, Messages& messages, auto& worker) {
                   messages.load(queries.data + query * tree.columns, false);
                   for (std::size_t row = 0; row < reference.rows && !messages.is_idle(); ++row) {
                     if (row % 256 == 0) worker.checkpoint();
                     scores[query * reference.rows + row] +=
                         messages.collect(reference.data + row * tree.columns);
                   }
                 });
}

void add_gap_chances(const LevelTree& tree, Codes reference, Codes queries, const double* shares,
                     double* chances, const Job& job) {
  const double least = std::exp(-negligible_depth(reference.rows));
  for_each_query(tree, queries.rows, reference.rows, job,
                 [&](std::size_t query, Messages& messages, auto& worker) {
                   messages.load(queries.data + query * tree.columns, true);
                   for (std::size_t row = 0; row < reference.rows; ++row) {
                     if (row % 256 == 0) worker.checkpoint();
                     const double share = shares[query * reference.rows + row];
                     if (share < least) continue;
                     messages.collect(reference.data + row * tree.columns);
                     messages.distribute(share, chances + query * messages.all_levels());
                   }
                 });
}

void draw_level_gaps(const LevelTree& tree, Codes reference, const std::int64_t* rows,
                     const double* uniforms, std::int16_t* queries, std::size_t count,
                     const Job& job) {
  for_each_query(tree, count, 1, job, [&](std::size_t query, Messages& messages, auto& /*worker*/) {
    messages.load(queries + query * tree.columns, true);
    messages.collect(reference.data + rows[query] * tree.columns);
    messages.draw(uniforms + query * tree.columns, queries + query * tree.columns);
  });
}

}  // namespace walshkde
