#include "core/chain/running_weights.hpp"

#include <algorithm>
#include <array>
#include <numeric>

#include "core/backend/dispatch.hpp"

namespace walshkde {
namespace {

constexpr std::size_t kColumnsACheckpoint = 256;

}  // namespace

ChainReference::ChainReference(BitView columns, const double* weights, const LevelTables& tables,
                               const std::int64_t* order, const double* kernels)
    : weights_(weights, weights + columns.columns),
      kernels_(kernels, kernels + 2 * kChainKernels),
      place_of_bit_(columns.rows),
      code_of_bit_(columns.rows) {
  struct Start {
    std::size_t bit, level, likeness;
  };
  std::vector<Start> starts{{0, 0, 0}};
  for (const std::size_t count : tables.counts) {
    const Start last = starts.back();
    starts.push_back({last.bit + (count == 2 ? 1 : count), last.level + count,
                      last.likeness + count * (count + 1)});
  }
  for (std::size_t place = 0; place < tables.counts.size(); ++place) {
    const auto j = static_cast<std::size_t>(order[place]);
    const std::size_t count = tables.counts[j];
    const double* masses = tables.weights + starts[j].level;
    const auto commonest = std::max_element(masses, masses + count) - masses;
    columns_.push_back({static_cast<std::uint32_t>(levels_.size()),
                        static_cast<std::uint32_t>(levels_.size() - place),
                        static_cast<std::uint16_t>(count), static_cast<std::uint16_t>(commonest),
                        count > 2 && tables.ordered[j] == 0});
    for (std::size_t code = 0; code < count; ++code) {
      // A lone bit stands for code 1, and its absence for code 0.
      const std::size_t bit = starts[j].bit + (count == 2 ? 0 : code);
      place_of_bit_[bit] = static_cast<std::uint32_t>(place);
      code_of_bit_[bit] = static_cast<std::int16_t>(code);
      const std::size_t first_row = rows_.size();
      const auto list = [&](std::size_t row) { rows_.push_back(static_cast<std::uint32_t>(row)); };
      const bool is_listed = code != columns_.back().commonest;
      if (is_listed && count == 2 && code == 0) {
        for (std::size_t row = 0; row < rows(); ++row) {
          if (!test_bit(columns.row(bit), row)) list(row);
        }
      } else if (is_listed) {
        for_each_bit(columns.row(bit), columns.words(), list);
      }
      const double here = masses[code] + 0.5;
      const double above = std::accumulate(masses + code + 1, masses + count, 0.5);
      levels_.push_back({first_row, rows_.size(), likeness_.size() + 1, std::min(here, above),
                         std::max(here, above), (here < above) == columns_.back().stops_at_one});
      const double* likeness = tables.likeness + starts[j].likeness + code * (count + 1);
      likeness_.insert(likeness_.end(), likeness, likeness + count + 1);
    }
  }
  rows_.resize(rows_.size() + kChainLookahead);
}

double ChainReference::cycles() const {
  return static_cast<double>(4 * (rows() + rows_.size()) + 60 * levels_.size());
}

RunningWeights::RunningWeights(const ChainReference& reference, Scheduler::Worker& worker)
    : reference_(reference),
      worker_(worker),
      layout_{reference.columns_.data(), reference.levels_.data(),
              reference.rows_.data(),    reference.likeness_.data(),
              reference.kernels_.data(), &reference.kernels_[kChainKernels],
              reference.rows()},
      weights_(reference.rows() * kChainLanes),
      shares_(reference.decisions() * kChainLanes),
      codes_(reference.columns_.size() * kChainQueries) {
  std::size_t most_levels = 0;
  for (const ChainColumn& column : reference.columns_) {
    most_levels = std::max<std::size_t>(most_levels, column.levels);
  }
  masses_.resize(most_levels * kChainLanes);
}

void RunningWeights::start(const std::int64_t* own, const double* kept) {
  state_ = {};
  state_.weights = weights_.data();
  state_.masses = masses_.data();
  std::array<double, kChainQueries> totals{};
  for (std::size_t row = 0; row < reference_.rows(); ++row) {
    for (std::size_t query = 0; query < kChainQueries; ++query) {
      const bool is_own = own != nullptr && static_cast<std::size_t>(own[query]) == row;
      const double weight = is_own ? kept[query] : reference_.weights_[row];
      std::fill_n(&weights_[row * kChainLanes + query * kChainKernels], kChainKernels, weight);
      totals[query] += weight;
      if (!is_own) continue;
      std::fill_n(&state_.removed[query * kChainKernels], kChainKernels,
                  reference_.weights_[row] - weight);
    }
  }
  for (std::size_t lane = 0; lane < kChainLanes; ++lane) {
    state_.totals[lane] = state_.peaks[lane] = totals[lane / kChainKernels];
  }
}

void RunningWeights::read(BitView queries, std::size_t first) {
  std::fill(codes_.begin(), codes_.end(), 0);
  for (std::size_t query = 0; query < kChainQueries; ++query) {
    const std::uint64_t* row = queries.row(std::min(first + query, queries.rows - 1));
    for_each_bit(row, queries.words(), [&](std::size_t bit) {
      code(reference_.place_of_bit_[bit], query) = reference_.code_of_bit_[bit];
    });
  }
}

void RunningWeights::advance(std::size_t first, std::size_t end) {
  for (; first < end; first += kColumnsACheckpoint) {
    if (first % kColumnsACheckpoint == 0) worker_.checkpoint();
    backend().chain.advance(layout_, state_, first, std::min(first + kColumnsACheckpoint, end),
                            codes_.data(), shares_.data());
  }
}

void left_out_shares(const ChainReference& reference, BitView queries, const std::int64_t* own,
                     const double* kept, float* out, const Job& job) {
  const std::size_t pairs = divide_up(queries.rows, kChainQueries);
  Scheduler(job, pairs, reference.cycles()).run([&](Scheduler::Worker& worker) {
    RunningWeights pass(reference, worker);
    while (const auto range = worker.next()) {
      for (std::size_t pair = range->begin; pair < range->end; ++pair) {
        const std::size_t first = pair * kChainQueries;
        const std::size_t last = std::min(first + 1, queries.rows - 1);
        pass.start(std::array{own[first], own[last]}.data(),
                   std::array{kept[first], kept[last]}.data());
        pass.read(queries, first);
        pass.advance(0, reference.columns().size());
        const double* shares = pass.shares();
        for (std::size_t decision = 0; decision < reference.decisions(); ++decision) {
          for (std::size_t kernel = 0; kernel < kChainKernels; ++kernel) {
            float* row = out + (decision * kChainKernels + kernel) * queries.rows;
            const double* lanes = shares + decision * kChainLanes + kernel;
            row[last] = static_cast<float>(lanes[kChainKernels]);
            row[first] = static_cast<float>(lanes[0]);
          }
        }
      }
    }
  });
}

}  // namespace walshkde
