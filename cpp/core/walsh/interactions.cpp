#include "core/walsh/interactions.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstdint>
#include <limits>

#include "core/backend/dispatch.hpp"

namespace walshkde {
namespace {

// Sums over some rows of 1, v and v^2, where v is the product of the term's centred columns.
struct Sums {
  double count = 0;
  double first = 0;
  double second = 0;

  void add(double rows, double value) {
    count += rows;
    first += rows * value;
    second += rows * value * value;
  }

  [[nodiscard]] double squares_about(double mean) const {
    return second - mean * (2 * first - mean * count);
  }
};

// The covariance's variance is taken as the larger of two estimates. The one for a shuffled
// response overrates a few rows with a rare label, and the empirical one a few rows with the common
// label.
double signed_score(const Sums& all, const Sums& positive) {
  const double mean = all.first / all.count;
  const double rate = positive.count / all.count;
  const double squares = all.squares_about(mean);
  const double shuffled = rate * (1 - rate) * squares;
  if (!(shuffled > 1e-12 * all.second)) return 0;
  const double empirical = (1 - 2 * rate) * positive.squares_about(mean) + rate * rate * squares;
  const double covariance = positive.first - rate * all.first;
  return covariance * std::abs(covariance) / std::max(shuffled, empirical);
}

struct Dataset {
  BitView columns;
  BitView responses;
  std::vector<std::uint64_t> no_rows;
  std::vector<double> ones;

  [[nodiscard]] double count(const std::uint64_t* rows) const {
    return static_cast<double>(backend().count_differing(rows, no_rows.data(), columns.words()));
  }

  [[nodiscard]] double mean(std::size_t column) const {
    return ones[column] / static_cast<double>(columns.columns);
  }
};

void raise_to(std::atomic<double>& best, double score) {
  double seen = best.load(std::memory_order_relaxed);
  while (seen < score && !best.compare_exchange_weak(seen, score)) {
  }
}

// Splits the rows by the values of a term's prefix and by response, once for all last columns.
class Search {
 public:
  Search(const Dataset& data, std::size_t order, std::vector<std::atomic<double>>& best)
      : data_(data),
        best_(best),
        words_(data.columns.words()),
        groups_(data.responses.rows + 1),
        values_(std::size_t{1} << (order - 1)),
        masks_(values_.size() * groups_ * words_),
        sizes_(values_.size() * groups_),
        sums_(groups_) {}

  void operator()(Term& term, std::size_t first, Ranking& ranking) {
    for (std::size_t cell = 0; cell < values_.size(); ++cell) split(term, cell);
    for (std::size_t last = first; last < data_.columns.rows; ++last) {
      add_up(last);
      term.back() = static_cast<std::int64_t>(last);
      for (std::size_t group = 1; group < groups_; ++group) {
        const double score = signed_score(sums_[0], sums_[group]);
        for (const std::int64_t column : term) raise_to(best_[column], std::abs(score));
        if (!ranking.admits(std::abs(score))) continue;
        Term entry(term);
        entry.insert(entry.end(), {static_cast<std::int64_t>(group) - 1, score < 0 ? -1 : 1});
        ranking.add(std::abs(score), entry);
      }
    }
  }

 private:
  void split(const Term& term, std::size_t cell) {
    std::uint64_t* mask = &masks_[cell * groups_ * words_];
    std::fill_n(mask, words_, ~std::uint64_t{0});
    mask[words_ - 1] >>= words_ * 64 - data_.columns.columns;
    values_[cell] = 1;
    for (std::size_t place = 0; place + 1 < term.size(); ++place) {
      const bool set = (cell >> place & 1U) != 0;
      const std::uint64_t* column = data_.columns.row(term[place]);
      for (std::size_t w = 0; w < words_; ++w) mask[w] &= set ? column[w] : ~column[w];
      values_[cell] *= (set ? 1 : 0) - data_.mean(term[place]);
    }
    for (std::size_t group = 0; group < groups_; ++group) {
      for (std::size_t w = 0; group > 0 && w < words_; ++w) {
        mask[group * words_ + w] = mask[w] & data_.responses.row(group - 1)[w];
      }
      sizes_[cell * groups_ + group] = data_.count(mask + group * words_);
    }
  }

  void add_up(std::size_t last) {
    const double mean = data_.mean(last);
    std::fill(sums_.begin(), sums_.end(), Sums{});
    for (std::size_t cell = 0, part = 0; cell < values_.size(); ++cell) {
      for (std::size_t group = 0; group < groups_; ++group, ++part) {
        if (sizes_[part] == 0) continue;
        const auto differing = static_cast<double>(
            simd_.count_differing(&masks_[part * words_], data_.columns.row(last), words_));
        const double both = (sizes_[part] + data_.ones[last] - differing) / 2;
        sums_[group].add(both, values_[cell] * (1 - mean));
        sums_[group].add(sizes_[part] - both, -values_[cell] * mean);
      }
    }
  }

  const Backend& simd_ = backend();
  const Dataset& data_;
  std::vector<std::atomic<double>>& best_;
  std::size_t words_;
  // All rows, then those in which each response is set.
  std::size_t groups_;
  std::vector<double> values_;
  std::vector<std::uint64_t> masks_;
  std::vector<double> sizes_;
  std::vector<Sums> sums_;
};

}  // namespace

Ranking strongest_interactions(BitView columns, BitView responses, std::size_t order,
                               std::size_t limit, double* best_by_column, const Job& job) {
  Dataset data{columns, responses, std::vector<std::uint64_t>(columns.words()), {}};
  for (std::size_t j = 0; j < columns.rows; ++j) data.ones.push_back(data.count(columns.row(j)));
  std::vector<std::atomic<double>> best(columns.rows);
  const auto cost =
      static_cast<double>((responses.rows + 1) * (columns.words() + 20) << (order - 1));
  const Ranking empty(std::numeric_limits<double>::min(), limit);
  Ranking ranking =
      rank_terms(columns.rows, order, cost, empty, job, [&] { return Search(data, order, best); });
  std::copy(best.begin(), best.end(), best_by_column);
  return ranking;
}

}  // namespace walshkde
