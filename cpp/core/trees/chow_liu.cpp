#include "core/trees/chow_liu.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

#include "core/backend/dispatch.hpp"

namespace walshkde {
namespace {

// With more columns, a second parent is tried only where the first shows some dependence.
constexpr std::size_t kExhaustiveColumns = 256;

// The places of the ones in each row of a sparse bit matrix.
class Lists {
 public:
  explicit Lists(BitView bits) : starts_{0} {
    for (std::size_t row = 0; row < bits.rows; ++row) {
      for_each_bit(bits.row(row), bits.words(), [&](std::size_t place) {
        places_.push_back(static_cast<std::uint32_t>(place));
      });
      starts_.push_back(places_.size());
    }
  }

  template <class Visit>
  void for_each(std::size_t row, Visit visit) const {
    for (std::size_t i = starts_[row]; i < starts_[row + 1]; ++i) visit(places_[i]);
  }

 private:
  std::vector<std::size_t> starts_;
  std::vector<std::uint32_t> places_;
};

class Forest {
 public:
  Forest(BitView rows, double penalty, std::int64_t* parents, const Job& job)
      : rows_(rows),
        penalty_(penalty),
        parents_(parents),
        words_(divide_up(rows.rows, 64)),
        columns_(rows.columns * words_),
        no_rows_(words_),
        x_log_x_(rows.rows + 1),
        ones_(rows.columns),
        shared_(rows.columns),
        gains_(rows.columns) {
    transpose(rows, columns_.data(), job);
    std::fill_n(parents, 2 * rows.columns, -1);
    for (std::size_t c = 2; c <= rows.rows; ++c) x_log_x_[c] = static_cast<double>(c) * std::log(c);
    for (std::size_t j = 0; j < rows.columns; ++j) {
      ones_[j] =
          static_cast<std::uint32_t>(backend().count_differing(column(j), no_rows_.data(), words_));
      cells_a_row_ += static_cast<double>(ones_[j]) / static_cast<double>(rows.rows);
      // No parent can explain more than all of a column's entropy.
      if (-fit(ones_[j], rows.rows) > penalty) waiting_.push_back(static_cast<std::uint32_t>(j));
    }
    if (cells_a_row_ * 16 < static_cast<double>(rows.columns)) {
      by_row_.emplace(rows);
      by_column_.emplace(BitView{columns_.data(), rows.columns, rows.rows});
    }
  }

  [[nodiscard]] std::size_t waiting() const { return waiting_.size(); }

  void attach_next(bool two_parents, const Job& job) {
    const auto best = std::max_element(waiting_.begin(), waiting_.end(),
                                       [&](auto a, auto b) { return gains_[a] < gains_[b]; });
    const std::size_t parent = *best;
    waiting_.erase(best);
    count_shared(parent, job);
    std::vector<std::size_t> promising;
    const auto total = static_cast<double>(rows_.rows);
    const auto parent_ones = static_cast<double>(ones_[parent]);
    const bool exhaustive = rows_.columns <= kExhaustiveColumns;
    const double least =
        exhaustive ? -1 : penalty_ / 2 * parent_ones * (total - parent_ones) / total;
    for (const std::size_t child : waiting_) {
      // The gain is at most Pearson's chi-squared, which needs no logarithms.
      const auto ones = static_cast<double>(ones_[child]);
      const double excess = static_cast<double>(shared_[child]) * total - ones * parent_ones;
      if (excess * excess <= least * ones * (total - ones)) continue;
      const double gain = fit(shared_[child], ones_[parent]) +
                          fit(ones_[child] - shared_[child], rows_.rows - ones_[parent]) -
                          fit(ones_[child], rows_.rows);
      offer(child, gain - penalty_, parent, -1);
      if (gain > penalty_ / 2 || exhaustive) promising.push_back(child);
    }
    for (std::size_t slot = 0; two_parents && slot < 2; ++slot) {
      if (parents_[2 * parent + slot] >= 0)
        offer_pair(promising, parent, parents_[2 * parent + slot], job);
    }
  }

 private:
  [[nodiscard]] const std::uint64_t* column(std::size_t j) const { return &columns_[j * words_]; }

  // The log-likelihood of `ones` among `total` at their own rate.
  [[nodiscard]] double fit(std::size_t ones, std::size_t total) const {
    return x_log_x_[ones] + x_log_x_[total - ones] - x_log_x_[total];
  }

  [[nodiscard]] std::size_t both(const std::uint64_t* mask, std::size_t size, std::size_t j) const {
    if (by_column_ && ones_[j] < words_) {
      std::size_t count = 0;
      by_column_->for_each(j, [&](std::size_t row) { count += test_bit(mask, row) ? 1 : 0; });
      return count;
    }
    return (size + ones_[j] - backend().count_differing(mask, column(j), words_)) / 2;
  }

  void count_shared(std::size_t parent, const Job& job) {
    const auto popcounts = static_cast<double>(waiting_.size() * words_);
    if (!by_row_ || !by_column_ ||
        static_cast<double>(ones_[parent]) * 2 * cells_a_row_ > popcounts) {
      return parallel_for(job, waiting_.size(), static_cast<double>(words_), [&](std::size_t i) {
        shared_[waiting_[i]] =
            static_cast<std::uint32_t>(both(column(parent), ones_[parent], waiting_[i]));
      });
    }
    // A rare column: its few rows say which others it meets.
    std::fill(shared_.begin(), shared_.end(), 0);
    by_column_->for_each(parent, [&](std::size_t row) {
      by_row_->for_each(row, [&](std::size_t j) { ++shared_[j]; });
    });
  }

  void offer_pair(const std::vector<std::size_t>& children, std::size_t first, std::int64_t second,
                  const Job& job) {
    std::vector<std::uint64_t> mask(words_);
    for (std::size_t w = 0; w < words_; ++w) mask[w] = column(first)[w] & column(second)[w];
    const std::size_t pair = both(column(first), ones_[first], second);
    parallel_for(job, children.size(), 2.0 * static_cast<double>(words_), [&](std::size_t i) {
      const std::size_t child = children[i];
      const std::size_t with_both = both(mask.data(), pair, child);
      const std::size_t with_first = shared_[child] - with_both;
      const std::size_t with_second = both(column(second), ones_[second], child) - with_both;
      const double gain = fit(with_both, pair) + fit(with_first, ones_[first] - pair) +
                          fit(with_second, ones_[second] - pair) +
                          fit(ones_[child] - with_both - with_first - with_second,
                              rows_.rows + pair - ones_[first] - ones_[second]) -
                          fit(ones_[child], rows_.rows);
      offer(child, gain - 2 * penalty_ - 1, first, second);
    });
  }

  void offer(std::size_t child, double gain, std::size_t first, std::int64_t second) {
    if (gain <= gains_[child]) return;
    gains_[child] = gain;
    parents_[2 * child] = static_cast<std::int64_t>(first);
    parents_[2 * child + 1] = second;
  }

  BitView rows_;
  double penalty_;
  std::int64_t* parents_;
  std::size_t words_;
  std::vector<std::uint64_t> columns_;
  std::vector<std::uint64_t> no_rows_;
  std::vector<double> x_log_x_;
  std::vector<std::uint32_t> ones_;
  double cells_a_row_ = 0;
  // Only for sparse rows.
  std::optional<Lists> by_row_;
  std::optional<Lists> by_column_;
  // For each column, the rows it shares with the one attached last, and its best offer so far.
  std::vector<std::uint32_t> shared_;
  std::vector<double> gains_;
  std::vector<std::uint32_t> waiting_;
};

}  // namespace

void grow_forest(BitView rows, double penalty, bool two_parents, std::int64_t* parents,
                 const Job& job) {
  Forest forest(rows, penalty, parents, job);
  run_in_sequence(job, forest.waiting(), [&](std::size_t /*step*/, const Job& inner) {
    forest.attach_next(two_parents, inner);
  });
}

}  // namespace walshkde
