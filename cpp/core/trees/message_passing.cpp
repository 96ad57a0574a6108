#include "core/trees/message_passing.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numeric>

#include "core/backend/dispatch.hpp"
#include "core/infra/log_sum_exp.hpp"
#include "core/pairwise/tile.hpp"
#include "core/trees/gap_compiler.hpp"

namespace walshkde {
namespace {

// Reference rows whose codes are expanded together, and on which one program runs before the next.
constexpr std::size_t kRunRows = 512;
static_assert(kChunkRows % kRunRows == 0);

enum class Goal : std::uint8_t { kSum, kFill, kDraw };

// What the threads share.
struct Model {
  explicit Model(const GapProblem& given)
      : problem(given),
        rows(given.reference.columns.columns),
        tree(given.kernel, given.queries.columns),
        form(tree.form(given.reference)),
        gap_starts(running_counts(given.gaps, 0)) {}

  [[nodiscard]] std::size_t gap_count(std::size_t query) const {
    return gap_starts[query + 1] - gap_starts[query];
  }

  const GapProblem& problem;
  std::size_t rows;
  TreeFactors tree;
  BilinearForm form;
  std::vector<std::size_t> gap_starts;
};

// One query's pass over the reference rows: an online log-sum-exp, with weights relative to `peak`.
struct Lane {
  CompiledQuery compiled;
  double peak = 0;
  double sum = 0;
  // To fill: the weight with which each gap is 1.
  std::vector<double> ones;
  // To draw: each row's weight, and the peak when its block was weighed.
  std::vector<double> weights;
  std::vector<double> block_peaks;
};

// One thread's work on kLanes queries at a time.
class GapTile {
 public:
  GapTile(const Model& model, Goal goal, Scheduler::Worker& worker)
      : model_(model),
        goal_(goal),
        worker_(worker),
        width_(model.tree.width),
        compiler_(model.tree, goal != Goal::kSum),
        scores_(std::min(model.rows, kChunkRows) * kLanes),
        lane_scores_(kLanes * kLaneStride),
        codes_(kRunRows / kGapRows * width_),
        slots_(kFixedSlots) {
    std::fill_n(slots_[kOnes].rows, kGapRows, 1.0);
  }

  void sum(Range queries, double* log_sums) {
    load(queries);
    Tile tile(model_.form, {features_.data(), count_, width_ * kStates});
    tile.load(0);
    for (std::size_t chunk = 0; chunk * kChunkRows < model_.rows; ++chunk) {
      const Range rows = chunk_rows(chunk, model_.rows);
      tile.score(rows, scores_.data());
      for (std::size_t top = rows.begin; top < rows.end; top += kRunRows) {
        const Range run{top, std::min(rows.end, top + kRunRows)};
        expand_codes(run);
        spread_scores(run, &scores_[(top - rows.begin) * kLanes]);
        for (std::size_t lane = 0; lane < count_; ++lane) add_run(lane, run);
      }
    }
    for (std::size_t lane = 0; lane < count_; ++lane) {
      log_sums[first_ + lane] = lanes_[lane].peak + std::log(lanes_[lane].sum);
    }
  }

  // These two follow sum().
  void write_chances(std::size_t query, double* chances) const {
    const Lane& lane = lanes_[query - first_];
    for (const double weight : lane.ones) *chances++ = lane.sum > 0 ? weight / lane.sum : 0;
  }

  void draw(std::size_t query, std::size_t count, const double* uniforms, std::uint8_t* out) {
    Lane& lane = lanes_[query - first_];
    if (lane.sum == 0) return;
    std::vector<double>& running = lane.weights;
    for (std::size_t block = 0; block < lane.block_peaks.size(); ++block) {
      const double scale = std::exp(lane.block_peaks[block] - lane.peak);
      for (std::size_t i = 0; i < kGapRows; ++i) running[block * kGapRows + i] *= scale;
    }
    std::partial_sum(running.begin(), running.end(), running.begin());
    // Rounding must not carry a pick past the last row that has any weight.
    const auto last = std::lower_bound(running.begin(), running.end(), running.back());
    // Draws are grouped by row, so that the program runs once for each block that is picked.
    const std::size_t stride = 1 + model_.gap_count(query);
    std::vector<std::pair<std::size_t, std::size_t>> picks(count);
    for (std::size_t i = 0; i < count; ++i) {
      const auto row = std::upper_bound(running.begin(), last, uniforms[i * stride] * *last);
      picks[i] = {row - running.begin(), i};
    }
    std::sort(picks.begin(), picks.end());
    std::size_t block = SIZE_MAX;
    for (const auto& [row, i] : picks) {
      worker_.checkpoint();
      if (row / kGapRows != block) {
        block = row / kGapRows;
        // Codes are expanded from the start of a word.
        expand_codes({row / 64 * 64, row + 1});
        kernels_.run_steps(lane.compiled.program(), &codes_[block % 2 * width_], slots_.data());
      }
      draw_row(query, row, uniforms + i * stride + 1, out + i * width_);
    }
  }

 private:
  // The padding keeps the lanes out of each other's cache sets.
  static constexpr std::size_t kLaneStride = kRunRows + 8;

  void load(Range queries) {
    first_ = queries.begin;
    count_ = queries.end - queries.begin;
    const std::size_t words = divide_up(width_ * kStates, 64);
    features_.assign(count_ * words, 0);
    looked_up_.assign(divide_up(width_, 64), 0);
    for (std::size_t i = 0; i < count_; ++i) {
      Lane& lane = lanes_[i];
      compiler_.compile(model_.problem.queries.row(first_ + i), model_.problem.gaps.row(first_ + i),
                        lane.compiled, &features_[i * words]);
      for (const LookUp& table : lane.compiled.look_ups) set_bit(looked_up_.data(), table.column);
      if (lane.compiled.slots > slots_.size()) slots_.resize(lane.compiled.slots);
      lane.peak = std::numeric_limits<double>::lowest();
      lane.sum = 0;
      if (goal_ == Goal::kFill) lane.ones.assign(model_.gap_count(first_ + i), 0);
      lane.weights.clear();
      lane.block_peaks.clear();
    }
  }

  void expand_codes(Range rows) {
    static constexpr std::array<std::uint64_t, kRunRows / 64> kNoParent{};
    const BitView columns = model_.problem.reference.columns;
    for_each_bit(looked_up_.data(), looked_up_.size(), [&](std::size_t column) {
      const std::int64_t parent = model_.tree.kernel.parents[2 * column];
      kernels_.expand_codes(columns.row(column) + rows.begin / 64,
                            parent < 0 ? kNoParent.data() : columns.row(parent) + rows.begin / 64,
                            divide_up(rows.end - rows.begin, kGapRows), width_, &codes_[column]);
    });
  }

  // From [row][lane] to [lane][row], with the rows' weights, and -infinity past the last row.
  void spread_scores(Range rows, const double* scores) {
    const Pairing& pairing = model_.problem.pairing;
    const double* log_weights = pairing.log_weights + rows.begin;
    const std::size_t size = rows.end - rows.begin;
    for (std::size_t row = 0; row < size; ++row) {
      const double log_weight = log_weights[row];
      for (std::size_t lane = 0; lane < kLanes; ++lane) {
        lane_scores_[lane * kLaneStride + row] = scores[row * kLanes + lane] + log_weight;
      }
    }
    for (std::size_t lane = 0; lane < count_; ++lane) {
      double* own_scores = &lane_scores_[lane * kLaneStride];
      if (!lanes_[lane].compiled.uses_form) std::copy_n(log_weights, size, own_scores);
      std::fill(own_scores + size, own_scores + kRunRows, -HUGE_VAL);
      const auto own = static_cast<std::size_t>(pairing.own_row(first_ + lane));
      if (own >= rows.begin && own < rows.end) {
        own_scores[own - rows.begin] += pairing.log_kept_shares[first_ + lane];
      }
    }
  }

  void add_run(std::size_t index, Range rows) {
    worker_.checkpoint();
    Lane& lane = lanes_[index];
    const GapProgram program = lane.compiled.program();
    for (std::size_t block = 0; block * kGapRows < rows.end - rows.begin; ++block) {
      const BlockCodes* codes = &codes_[block * width_];
      const double* scores = &lane_scores_[index * kLaneStride + block * kGapRows];
      const double earlier = lane.peak;
      kernels_.run_steps(program, codes, slots_.data());
      const double sum = kernels_.weigh_rows(program, scores, depth_, &lane.peak, slots_.data());
      if (lane.peak > earlier) {
        const double scale = std::exp(earlier - lane.peak);
        lane.sum *= scale;
        for (double& weight : lane.ones) weight *= scale;
      }
      lane.sum += sum;
      if (goal_ == Goal::kFill && sum > 0) {
        kernels_.run_splits(program, codes, slots_.data(), lane.ones.data());
      } else if (goal_ == Goal::kDraw) {
        const double* weights = slots_[sum > 0 ? kWeights : kZeros].rows;
        lane.weights.insert(lane.weights.end(), weights, weights + kGapRows);
        lane.block_peaks.push_back(lane.peak);
      }
    }
  }

  // Backward sampling, once the steps have run on the row's block.
  void draw_row(std::size_t query, std::size_t row, const double* uniforms,
                std::uint8_t* out) const {
    const CompiledQuery& compiled = lanes_[query - first_].compiled;
    const std::uint64_t* bits = model_.problem.queries.row(query);
    for (std::size_t j = 0; j < width_; ++j) out[j] = test_bit(bits, j) ? 1 : 0;
    const auto drawn = [&](std::int64_t j) { return j < 0 ? 0 : out[j]; };
    const auto in_row = [&](std::int64_t j) {
      return j >= 0 && test_bit(model_.problem.reference.columns.row(j), row) ? 1 : 0;
    };
    const auto value = [&](std::uint32_t slot) { return slots_[slot].rows[row % kGapRows]; };
    for (const GapSplit& split : compiled.splits) {
      const std::int64_t* parents = model_.tree.kernel.parents + std::size_t{2} * split.column;
      if (split.context != drawn(parents[0]) + 2 * drawn(parents[1])) continue;
      const std::uint32_t one = split.terms[1];
      double chance = 0;
      if (split.kind == GapSplit::kPlain) {
        chance = value(one) / value(split.total);
      } else if (split.kind == GapSplit::kInLogs) {
        chance = std::exp(value(one) - value(split.total));
      } else {
        chance = compiled.look_ups[one].by_code[in_row(split.column) + 2 * in_row(parents[0])];
      }
      out[split.column] = uniforms[split.rank] < chance ? 1 : 0;
    }
  }

  const Model& model_;
  Goal goal_;
  Scheduler::Worker& worker_;
  const GapKernels& kernels_ = backend().gaps;
  double depth_ = negligible_depth(model_.rows);
  std::size_t width_;
  GapCompiler compiler_;
  std::size_t first_ = 0;
  std::size_t count_ = 0;
  std::array<Lane, kLanes> lanes_;
  std::vector<std::uint64_t> features_;
  // The columns whose codes some program reads.
  std::vector<std::uint64_t> looked_up_;
  Buffer<double> scores_;
  Buffer<double> lane_scores_;
  // [block of the run][column].
  UninitializedBuffer<BlockCodes> codes_;
  std::vector<Slot> slots_;
};

// Calls finish(tile, query) for each query, once its log sum is known.
template <class Finish>
void sum_tiles(const Model& model, Goal goal, double* log_sums, const Job& job, Finish finish) {
  const std::size_t queries = model.problem.queries.rows;
  const auto cost = static_cast<double>(kLanes * (model.rows + 100) * (model.tree.width + 20));
  Scheduler(job, divide_up(queries, kLanes), cost / 2).run([&](Scheduler::Worker& worker) {
    GapTile tile(model, goal, worker);
    while (const auto range = worker.next()) {
      for (std::size_t i = range->begin; i < range->end; ++i) {
        const Range some{i * kLanes, std::min(queries, (i + 1) * kLanes)};
        tile.sum(some, log_sums);
        for (std::size_t query = some.begin; query < some.end; ++query) finish(tile, query);
      }
    }
  });
}

}  // namespace

std::vector<double> tree_gap_sums(const GapProblem& problem, bool fill, double* log_sums,
                                  const Job& job) {
  const Model model(problem);
  std::vector<double> chances(fill ? model.gap_starts.back() : 0);
  const Goal goal = fill ? Goal::kFill : Goal::kSum;
  sum_tiles(model, goal, log_sums, job, [&](const GapTile& tile, std::size_t query) {
    if (fill) tile.write_chances(query, chances.data() + model.gap_starts[query]);
  });
  return chances;
}

void tree_gap_draws(const GapProblem& problem, std::size_t count, const double* uniforms,
                    double* log_sums, std::uint8_t* out, const Job& job) {
  const Model model(problem);
  sum_tiles(model, Goal::kDraw, log_sums, job, [&](GapTile& tile, std::size_t query) {
    tile.draw(query, count, uniforms + count * (query + model.gap_starts[query]),
              out + query * count * model.tree.width);
  });
}

}  // namespace walshkde
