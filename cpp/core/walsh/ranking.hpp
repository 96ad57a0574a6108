// The best of a stream of column sets, in bounded memory, and the search that feeds it.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <tuple>
#include <vector>

#include "core/infra/scheduler.hpp"

namespace walshkde {

using Term = std::vector<std::int64_t>;

struct Ranked {
  double score;
  Term term;

  // Better first. Ties go to the lower columns, whichever thread found them.
  bool operator<(const Ranked& other) const {
    return std::tie(other.score, term) < std::tie(score, other.term);
  }
};

class Ranking {
 public:
  Ranking(double floor, std::size_t limit) : floor_(floor), limit_(limit) {}

  [[nodiscard]] bool admits(double score) const { return score >= floor_; }

  void add(double score, const Term& term) {
    entries_.push_back({score, term});
    if (entries_.size() > 2 * limit_ + 64) trim();
  }

  void merge(const Ranking& other) {
    for (const Ranked& entry : other.entries_) add(entry.score, entry.term);
  }

  const std::vector<Ranked>& best() {
    trim();
    std::sort(entries_.begin(), entries_.end());
    return entries_;
  }

 private:
  void trim() {
    if (entries_.size() <= limit_) return;
    const auto cut = entries_.begin() + static_cast<std::ptrdiff_t>(limit_);
    std::nth_element(entries_.begin(), cut, entries_.end());
    floor_ = std::max(floor_, cut->score);
    entries_.erase(cut, entries_.end());
  }

  double floor_;
  std::size_t limit_;
  std::vector<Ranked> entries_;
};

// Calls visit(term) with every ascending choice of term[depth .. size - 2]. The last place is left
// to the caller, whose inner loop it is.
template <class Visit>
void for_each_prefix(Term& term, std::size_t depth, std::size_t columns, Visit& visit) {
  if (depth + 1 >= term.size()) return visit(term);
  const auto last = static_cast<std::int64_t>(columns - (term.size() - depth));
  for (term[depth] = term[depth - 1] + 1; term[depth] <= last; ++term[depth]) {
    for_each_prefix(term, depth + 1, columns, visit);
  }
}

// Spreads all terms of an order over threads. Each thread calls make_search() once, and then
// search(term, first, ranking) to try every last column from `first` on.
template <class MakeSearch>
Ranking rank_terms(std::size_t columns, std::size_t order, double term_cost, const Ranking& empty,
                   const Job& job, MakeSearch make_search) {
  Ranking all(empty);
  if (order == 0 || order > columns) return all;
  const std::size_t items = order == 1 ? 1 : columns - order + 1;
  double cost = std::min(term_cost * static_cast<double>(columns), 1e9);
  if (order > 2) cost *= static_cast<double>(columns) / 6;
  std::mutex mutex;
  Scheduler(job, items, cost).run([&](Scheduler::Worker& worker) {
    Ranking found(empty);
    auto search = make_search();
    auto visit = [&](Term& term) {
      worker.checkpoint();
      search(term, order == 1 ? 0 : static_cast<std::size_t>(term[order - 2]) + 1, found);
    };
    Term term(order);
    while (const auto range = worker.next()) {
      for (std::size_t first = range->begin; first < range->end; ++first) {
        term[0] = static_cast<std::int64_t>(first);
        for_each_prefix(term, 1, columns, visit);
      }
    }
    const std::scoped_lock lock(mutex);
    all.merge(found);
  });
  return all;
}

}  // namespace walshkde
