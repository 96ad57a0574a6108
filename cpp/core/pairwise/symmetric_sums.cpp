#include "core/pairwise/symmetric_sums.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "core/backend/dispatch.hpp"
#include "core/infra/log_sum_exp.hpp"

namespace walshkde {
namespace {

// One thread's sums of weight * weight * exp(score - top), for both rows of each pair.
class Triangle {
 public:
  Triangle(Scoring scoring, BitView rows, Pairing pairing, double top, Scheduler::Worker& worker)
      : scorer_(scoring, rows),
        pairing_(pairing),
        top_(top),
        worker_(worker),
        terms_(std::min(rows.rows, kChunkRows) * kLanes),
        sums_(rows.rows) {}

  // The pairs within one tile of rows, and those with all rows before it.
  void add(std::size_t first) {
    const std::size_t end = first + scorer_.load(first);
    LaneVector tops;
    tops.fill(HUGE_VAL);
    for (std::size_t row = first; row < end; ++row) {
      tops[row - first] = top_ - pairing_.log_weights[row];
    }
    LaneVector sums{};
    for (std::size_t chunk = 0; chunk * kChunkRows < end; ++chunk) {
      worker_.checkpoint();
      const Range rows = chunk_rows(chunk, end);
      scorer_.score(rows, terms_.data());
      for (std::size_t row = first; rows.end == end && row < end; ++row) {
        terms_[(row - rows.begin) * kLanes + row - first] += pairing_.log_kept_shares[row];
      }
      backend().exponentiate(terms_.data(), pairing_.log_weights + rows.begin,
                             rows.end - rows.begin, tops.data(), kSymmetricDepth, sums.data());
      backend().sum_tile_rows(terms_.data(), std::min(rows.end, first) - rows.begin,
                              &sums_[rows.begin]);
    }
    for (std::size_t row = first; row < end; ++row) sums_[row] += sums[row - first];
  }

  void hand_over(std::size_t rows, double* totals) {
    worker_.in_order([=, sums = take_and_zero(sums_)] { add_into(totals, sums, rows); });
  }

 private:
  Scorer scorer_;
  Pairing pairing_;
  double top_;
  Scheduler::Worker& worker_;
  Buffer<double> terms_;
  Buffer<double> sums_;
};

}  // namespace

void symmetric_sums(Scoring scoring, BitView rows, Pairing pairing, double ceiling,
                    double* log_sums, const Job& job) {
  const ReferenceIndex& reference = *scoring.form.reference;
  if (rows.rows != reference.rows || pairing.log_kept_shares == nullptr) {
    throw std::invalid_argument("Symmetric sums are at the reference's own rows.");
  }
  const double top =
      ceiling + 2 * *std::max_element(pairing.log_weights, pairing.log_weights + rows.rows);
  std::fill_n(log_sums, rows.rows, 0.0);
  const double merge_cost = 3.0 * static_cast<double>(rows.rows);
  Scheduler(job, divide_up(rows.rows, kLanes), tile_cost(reference) / 2, merge_cost)
      .run([&](Scheduler::Worker& worker) {
        Triangle triangle(scoring, rows, pairing, top, worker);
        while (const auto tiles = worker.next()) {
          for (std::size_t tile = tiles->begin; tile < tiles->end; ++tile) {
            triangle.add(tile * kLanes);
          }
          triangle.hand_over(std::min(rows.rows, tiles->end * kLanes), log_sums);
        }
      });
  for (std::size_t row = 0; row < rows.rows; ++row) {
    const double log_sum = std::log(log_sums[row]);
    const bool held = log_sum > negligible_depth(rows.rows) - kSymmetricDepth;
    log_sums[row] = held ? log_sum + top - pairing.log_weights[row] : NAN;
  }
}

}  // namespace walshkde
