#include "core/hamming/screen.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "core/backend/dispatch.hpp"
#include "core/infra/log_sum_exp.hpp"

namespace walshkde {
namespace {

constexpr std::size_t kStripWords = 32;
// Bounds that are dismissed together.
constexpr std::size_t kPieceRows = 32;

}  // namespace

Screen::Screen(BitView reference, const double* costs, const Job& job)
    : reference_(reference), scanner_(reference, Quantization(costs, reference.columns), job) {
  if (reference.rows == 0) throw std::invalid_argument("Screening needs rows.");
}

// The rows that may matter to one query.
class Screen::Shortlist {
 public:
  Shortlist(const Screen& screen, const Pairing& pairing, double heaviest, BitView queries,
            std::size_t query)
      : screen_(screen),
        pairing_(pairing),
        heaviest_(heaviest),
        bits_(queries.row(query)),
        query_(query) {}

  void take(DistanceRun run) {
    const auto own = static_cast<std::size_t>(pairing_.own_row(query_));
    // A row that is left out says nothing about how close the others are.
    const std::size_t skipped =
        own < screen_.rows() && std::isinf(log_weight(own)) ? own - run.first : -1;
    take(run.distances, run.first, std::min(skipped, run.count));
    if (skipped < run.count) take(run.distances + skipped + 1, own + 1, run.count - skipped - 1);
  }

  [[nodiscard]] std::size_t size() const { return entries_.size(); }

  // Returns the log sum. Adds the weighted mismatches to `totals` unless that is null.
  double finish(double* totals, Scheduler::Worker& worker) {
    std::vector<double> terms(entries_.size());
    for (std::size_t i = 0; i < terms.size(); ++i) terms[i] = log_weight(entries_[i].row);
    for_each_strip(worker, [&](std::size_t i, const std::uint64_t* row, std::size_t word,
                               std::size_t words) {
      terms[i] -= backend().sum_differing(bits_ + word, row, words, screen_.costs() + word * 64);
    });
    const double log_sum = softmax_in_place(terms);
    if (totals != nullptr) {
      const double least = std::exp(-negligible_depth(screen_.rows()));
      std::size_t kept = 0;
      for (std::size_t i = 0; i < terms.size(); ++i) {
        if (terms[i] < least) continue;
        entries_[kept] = entries_[i];
        terms[kept++] = pairing_.coefficients[query_] * terms[i];
      }
      entries_.resize(kept);
      for_each_strip(worker, [&](std::size_t i, const std::uint64_t* row, std::size_t word,
                                 std::size_t words) {
        backend().add_differing(bits_ + word, row, words, terms[i], totals + word * 64);
      });
    }
    entries_ = std::vector<Entry>();
    return log_sum;
  }

 private:
  struct Entry {
    std::uint32_t row;
    std::uint16_t bound;
  };

  [[nodiscard]] double log_weight(std::size_t row) const {
    const bool own = static_cast<std::int64_t>(row) == pairing_.own_row(query_);
    return pairing_.log_weights[row] + (own ? pairing_.log_kept_shares[query_] : 0);
  }

  void take(const std::uint16_t* bounds, std::size_t first, std::size_t count) {
    const std::uint16_t lowest = lowest_of(bounds, count);
    if (lowest > limit_) return;
    // The row with the lowest bound is nearly the closest, so its exact term sets a tight limit.
    if (lowest < lowest_) {
      lowest_ = lowest;
      tighten(first + static_cast<std::size_t>(std::find(bounds, bounds + count, lowest) - bounds));
    }
    for (std::size_t start = 0; start < count; start += kPieceRows) {
      if (start + kPieceRows <= count && lowest_of(bounds + start, kPieceRows) > limit_) continue;
      for (std::size_t i = start; i < std::min(count, start + kPieceRows); ++i) {
        if (bounds[i] > limit_) continue;
        entries_.push_back({static_cast<std::uint32_t>(first + i), bounds[i]});
      }
    }
  }

  void tighten(std::size_t row) {
    const BitView& reference = screen_.reference_;
    const double term =
        log_weight(row) -
        backend().sum_differing(bits_, reference.row(row), reference.words(), screen_.costs());
    const Quantization& quantization = screen_.scanner_.quantization();
    const double reach = (heaviest_ - term + negligible_depth(reference.rows)) / quantization.unit +
                         quantization.bias;
    limit_ = static_cast<std::uint16_t>(std::min<double>(limit_, reach));
    entries_.erase(std::remove_if(entries_.begin(), entries_.end(),
                                  [&](Entry entry) { return entry.bound > limit_; }),
                   entries_.end());
  }

  // All entries take one strip of columns at a time, whose costs stay in the first cache level.
  template <class Visit>
  void for_each_strip(Scheduler::Worker& worker, Visit visit) const {
    const BitView& reference = screen_.reference_;
    for (std::size_t word = 0; word < reference.words(); word += kStripWords) {
      worker.checkpoint();
      const std::size_t words = std::min(kStripWords, reference.words() - word);
      for (std::size_t i = 0; i < entries_.size(); ++i) {
        const std::uint64_t* ahead =
            reference.row(entries_[std::min(i + 2, entries_.size() - 1)].row);
        for (std::size_t w = 0; w < words; w += 8) __builtin_prefetch(ahead + word + w);
        visit(i, reference.row(entries_[i].row) + word, word, words);
      }
    }
  }

  const Screen& screen_;
  const Pairing& pairing_;
  double heaviest_;
  const std::uint64_t* bits_;
  std::size_t query_;
  // No bound reaches kMaxScanDistance.
  std::uint16_t lowest_ = kMaxScanDistance;
  std::uint16_t limit_ = kMaxScanDistance - 1;
  std::vector<Entry> entries_;
};

std::size_t Screen::sums(BitView queries, Pairing pairing, bool few_survive, double* log_sums,
                         double* mismatches, const Job& job) const {
  const bool gradient = pairing.coefficients != nullptr;
  if (gradient) std::fill_n(mismatches, reference_.columns, 0.0);
  const double heaviest = *std::max_element(pairing.log_weights, pairing.log_weights + rows());
  std::vector<Shortlist> lists;
  lists.reserve(queries.rows);
  for (std::size_t i = 0; i < queries.rows; ++i)
    lists.emplace_back(*this, pairing, heaviest, queries, i);

  std::size_t computed = 0;
  const auto finish = [&](Range panel, const Job& inner) {
    const std::size_t before = computed;
    for (std::size_t i = panel.begin; i < panel.end; ++i) computed += lists[i].size();
    const std::size_t count = panel.end - panel.begin;
    const double cost = static_cast<double>((computed - before) * (16 * reference_.words() + 50));
    const auto merge_cost = static_cast<double>(gradient ? queries.columns : 0);
    Scheduler scheduler(inner, count, cost / static_cast<double>(count), merge_cost);
    scheduler.run([&](Scheduler::Worker& worker) {
      Buffer<double> totals(gradient ? 64 * reference_.words() : 0);
      while (const auto range = worker.next()) {
        for (std::size_t i = panel.begin + range->begin; i < panel.begin + range->end; ++i) {
          log_sums[i] = lists[i].finish(gradient ? totals.data() : nullptr, worker);
        }
        if (!gradient) continue;
        worker.in_order(
            [&, part = take_and_zero(totals)] { add_into(mismatches, part, queries.columns); });
      }
    });
  };
  scanner_.scan(
      queries, few_survive && queries.same_as(reference_),
      [&](DistanceRun run) { lists[run.query].take(run); }, finish, job);
  return computed;
}

}  // namespace walshkde
