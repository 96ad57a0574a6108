#include "core/chain/running_weights.hpp"

#include <algorithm>
#include <array>

#include "core/backend/dispatch.hpp"

namespace walshkde {
namespace {

using PerKernel = std::array<double, kChainKernels>;

constexpr PerKernel kUnchanged{1, 1, 1, 1};
// Their shares fill a cache line of the output.
constexpr std::size_t kQueriesALine = 16;

}  // namespace

RunningWeights::RunningWeights(const ChainReference& reference, Scheduler::Worker& worker)
    : reference_(reference),
      worker_(worker),
      outcomes_(reference.decisions()),
      weights_(reference.rows() * kChainKernels),
      factors_(reference.decisions() * kChainKernels),
      shares_(factors_.size() + kChainKernels),
      recalibrates_(reference.recalibrated_ != PerKernel{}) {
  for (const Sweep& sweep : reference.sweeps()) {
    masses_.resize(std::max(masses_.size(), sweep.levels * kChainKernels));
    pattern_masses_.resize(std::max(pattern_masses_.size(), sweep.patterns * kChainKernels));
  }
  pattern_factors_.resize(pattern_masses_.size());
  for (std::size_t column = 0; column < reference.columns().size(); ++column) set_code(column, 0);
}

void RunningWeights::start() {
  backend().chain.spread(reference_.weights_.data(), reference_.rows(), weights_.data());
  std::fill_n(running_.total, kChainKernels, 1.0);
  std::fill_n(running_.peak, kChainKernels, 1.0);
  absent_.reset();
  recalibration_ = {};
  std::copy_n(reference_.recalibrated_.begin(), kChainKernels, recalibration_.chosen);
}

void RunningWeights::leave_out(std::size_t row, double kept) {
  const std::size_t place = reference_.place_of_row_[row];
  recalibration_.removed = reference_.weights_[place] * reference_.total_ - kept;
  std::fill_n(&weights_[place * kChainKernels], kChainKernels, kept / reference_.total_);
  if (kept == 0) absent_ = place;
  backend().chain.rescale(kUnchanged.data(), 0, reference_.rows(), weights_.data(), running_.total);
  std::copy_n(running_.total, kChainKernels, running_.peak);
}

void RunningWeights::read(const std::uint64_t* query) {
  for (const std::uint32_t column : changed_) set_code(column, 0);
  changed_.clear();
  for_each_bit(query, divide_up(reference_.bits(), 64), [&](std::size_t bit) {
    changed_.push_back(reference_.place_of_bit_[bit]);
    set_code(changed_.back(), reference_.code_of_bit_[bit]);
  });
}

void RunningWeights::set_code(std::size_t column, std::int16_t code) {
  const ChainColumn& own = reference_.columns_[column];
  reference_.find_factors(column, code, &factors_[own.first_decision * kChainKernels]);
  for (int step = 0; step + 1 < own.levels; ++step) {
    const Outcome outcome = (step == code) == own.stops_at_one ? kOne : kZero;
    outcomes_[own.first_decision + step] = step > code ? kClosed : outcome;
  }
}

void RunningWeights::advance(const Sweep& sweep) {
  worker_.checkpoint();
  if (sweep.rescales) rescale();
  const ChainKernels& kernels = backend().chain;
  const ChainColumn* columns = reference_.columns_.data();
  const ChainColumn* first = columns + sweep.first_column;
  const ChainColumn* end = columns + sweep.end_column;
  const double* factors = &factors_[sweep.first_level * kChainKernels];
  weigh(sweep, factors, weights_.data());
  // The patterns now stand for the rows.
  std::fill_n(masses_.begin(), sweep.levels * kChainKernels, 0.0);
  kernels.weigh(sweep.levels_of_patterns.view(), factors, masses_.data(), pattern_masses_.data());
  for (const ChainColumn* column = first; column != end;) {
    const std::size_t done = (column->first_decision - sweep.first_level) * kChainKernels;
    if (kernels.find_shares(column, end, &masses_[done], factors + done, running_,
                            &shares_[column->first_decision * kChainKernels])) {
      recount(sweep, static_cast<std::size_t>(column - columns));
    }
  }
  if (recalibrates_) {
    kernels.recalibrate(first, end, reference_.decisions_.data(), outcomes_.data(), recalibration_,
                        shares_.data());
  }
}

void RunningWeights::rescale() {
  PerKernel factors{};
  for (std::size_t k = 0; k < kChainKernels; ++k) factors[k] = 1 / running_.total[k];
  backend().chain.rescale(factors.data(), kLeastWeight, reference_.rows(), weights_.data(),
                          running_.total);
  std::copy_n(running_.total, kChainKernels, running_.peak);
  // Otherwise it would come back, as its query's perfect match.
  if (absent_) std::fill_n(&weights_[*absent_ * kChainKernels], kChainKernels, 0.0);
}

// Multiplies the weights by their levels' factors. Leaves each pattern's mass at its block's start.
void RunningWeights::weigh(const Sweep& sweep, const double* factors, double* weights) {
  const ChainKernels& kernels = backend().chain;
  kernels.multiply(sweep.levels_of_patterns.view(), factors, pattern_factors_.data());
  std::fill_n(pattern_masses_.begin(), sweep.patterns * kChainKernels, 0.0);
  kernels.weigh(sweep.patterns_of_rows.view(), pattern_factors_.data(), pattern_masses_.data(),
                weights);
}

// Adds up the weights as they were before this column. They have been through the whole sweep, so a
// copy is taken back through the rest of it.
void RunningWeights::recount(const Sweep& sweep, std::size_t column) {
  double* weights = weights_.data();
  if (column < sweep.end_column) {
    const std::size_t first = sweep.first_level;
    undoing_factors_.assign(sweep.levels * kChainKernels, 1.0);
    for (std::size_t i = (reference_.columns_[column].first_decision - first) * kChainKernels;
         i < undoing_factors_.size(); ++i) {
      undoing_factors_[i] = 1 / factors_[first * kChainKernels + i];
    }
    earlier_weights_ = weights_;
    weights = earlier_weights_.data();
    weigh(sweep, undoing_factors_.data(), weights);
  }
  backend().chain.rescale(kUnchanged.data(), 0, reference_.rows(), weights, running_.total);
  std::copy_n(running_.total, kChainKernels, running_.peak);
}

void left_out_shares(const ChainReference& reference, BitView queries, const std::int64_t* own,
                     const double* kept, float* out, const Job& job) {
  const std::size_t size = reference.decisions() * kChainKernels;
  const std::size_t lines = divide_up(queries.rows, kQueriesALine);
  Scheduler(job, lines, kQueriesALine * reference.cycles()).run([&](Scheduler::Worker& worker) {
    RunningWeights pass(reference, worker);
    std::vector<float> found(size * kQueriesALine);
    while (const auto range = worker.next()) {
      for (std::size_t line = range->begin; line < range->end; ++line) {
        const std::size_t first = line * kQueriesALine;
        const std::size_t count = std::min(kQueriesALine, queries.rows - first);
        for (std::size_t query = first; query < first + count; ++query) {
          pass.start();
          pass.leave_out(static_cast<std::size_t>(own[query]), kept[query]);
          pass.read(queries.row(query));
          for (const Sweep& sweep : reference.sweeps()) pass.advance(sweep);
          std::transform(pass.shares(), pass.shares() + size, &found[(query - first) * size],
                         [](double share) { return static_cast<float>(share); });
        }
        for (std::size_t i = 0; i < size; ++i) {
          for (std::size_t query = 0; query < count; ++query) {
            out[i * queries.rows + first + query] = found[query * size + i];
          }
        }
      }
    }
  });
}

}  // namespace walshkde
