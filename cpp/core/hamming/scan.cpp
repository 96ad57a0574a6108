#include "core/hamming/scan.hpp"

#include <algorithm>
#include <array>
#include <stdexcept>
#include <utility>

#include "core/backend/dispatch.hpp"
#include "core/hamming/adder_schedule.hpp"

namespace walshkde {
namespace {

constexpr std::size_t kStripWords = kStripColumns / 64;
// Queries that take a strip in turn, to repay fetching it.
constexpr std::size_t kSliceQueries = 128;
// Reference rows whose distances to a panel are held at once.
constexpr std::size_t kBandRows = 32 * kScanRows;
// Rows that are transposed together: one cache line of each query's distances.
constexpr std::size_t kMirrored = 32;
constexpr std::size_t kVoters = 63;

std::vector<std::uint64_t> majority_row(BitView bits) {
  const std::size_t voters = std::min(kVoters, bits.rows);
  std::vector<std::uint64_t> majority(bits.words());
  for (std::size_t word = 0; word < bits.words(); ++word) {
    std::array<std::size_t, 64> votes{};
    for (std::size_t voter = 0; voter < voters; ++voter) {
      for_each_bit(bits.row(voter * bits.rows / voters) + word, 1,
                   [&](std::size_t bit) { ++votes[bit]; });
    }
    for (std::size_t bit = 0; bit < 64; ++bit) {
      if (2 * votes[bit] > voters) set_bit(&majority[word], bit);
    }
  }
  return majority;
}

void prefetch(const std::uint16_t* values, std::size_t count) {
  for (std::size_t i = 0; i < count; i += 32) __builtin_prefetch(values + i, 0, 2);
}

}  // namespace

Scanner::Scanner(BitView reference, Quantization quantization, const Job& job)
    : quantization_(std::move(quantization)),
      rows_(reference.rows),
      words_(reference.words()),
      strips_(divide_up(words_, kStripWords)),
      base_(majority_row(reference)),
      own_distances_(divide_up(rows_, kScanRows) * kScanRows),
      planes_(start_of(divide_up(rows_, kScanRows), 0)) {
  const auto words = static_cast<double>(words_);
  parallel_for(job, rows_, 10 * words,
               [&](std::size_t row) { own_distances_[row] = own_distance(reference.row(row)); });
  parallel_for(job, divide_up(rows_, kScanRows) * strips_,
               20 * kScanRows * std::min<double>(words, kStripWords),
               [&](std::size_t item) { lay_out(reference, item / strips_, item % strips_); });
}

Range Scanner::words_of(std::size_t strip) const {
  return {strip * kStripWords, std::min(words_, (strip + 1) * kStripWords)};
}

std::size_t Scanner::start_of(std::size_t block, std::size_t strip) const {
  return (block * (64 * words_ + strips_) + strip * (kStripColumns + 1)) * kPlaneWords;
}

std::uint16_t Scanner::own_distance(const std::uint64_t* row) const {
  const double cost =
      backend().sum_differing(row, base_.data(), words_, quantization_.costs.data());
  return static_cast<std::uint16_t>(cost / quantization_.unit);
}

void Scanner::lay_out(BitView reference, std::size_t block, std::size_t strip) {
  const Range words = words_of(strip);
  const std::size_t width = words.end - words.begin;
  std::vector<std::uint64_t> rows(kScanRows * width);
  for (std::size_t row = 0; row < kScanRows && block * kScanRows + row < rows_; ++row) {
    // The order that subtract_overlaps undoes.
    const std::size_t place = row % (kScanRows / 16) * 16 + row / (kScanRows / 16);
    const std::uint64_t* bits = reference.row(block * kScanRows + row);
    std::transform(bits + words.begin, bits + words.end, &base_[words.begin], &rows[place * width],
                   std::bit_xor<>());
  }
  std::uint64_t* planes = &planes_[start_of(block, strip)];
  std::fill_n(planes, kPlaneWords, 0);
  transpose({rows.data(), kScanRows, 64 * width}, planes + kPlaneWords, {});
}

// Up to kScanRows queries, and their distances to one band of the reference.
class Scanner::Panel {
 public:
  Panel(const Scanner& scanner, BitView queries)
      : scanner_(scanner),
        queries_(queries),
        // Padded, so that the queries fall in different cache sets.
        stride_(std::min(kBandRows, scanner.own_distances_.size()) + kMirrored),
        own_distances_(std::min(queries.rows, kScanRows)),
        schedules_(own_distances_.size() * scanner.strips_),
        distances_(own_distances_.size() * stride_) {}

  Range load(std::size_t first, const Job& job) {
    first_ = first;
    count_ = std::min(kScanRows, queries_.rows - first);
    parallel_for(job, count_, 200.0 * static_cast<double>(scanner_.words_), [&](std::size_t i) {
      const std::uint64_t* query = queries_.row(first + i);
      own_distances_[i] = scanner_.own_distance(query) + scanner_.quantization_.lift;
      for (std::size_t strip = 0; strip < scanner_.strips_; ++strip) {
        const Range words = scanner_.words_of(strip);
        write_adder_schedule(query + words.begin, &scanner_.base_[words.begin],
                             words.end - words.begin,
                             &scanner_.quantization_.weights[64 * words.begin], schedule(i, strip));
      }
    });
    return {first, first + count_};
  }

  void measure(Range band, const Job& job) {
    band_ = band;
    const std::size_t slices = divide_up(count_, kSliceQueries);
    std::size_t cycles = 0;
    for (const auto& steps : schedules_) cycles += 200 + 2 * steps.size();
    Scheduler(job, divide_up(band.end - band.begin, kScanRows) * slices,
              static_cast<double>(cycles) / static_cast<double>(slices))
        .run([&](Scheduler::Worker& worker) {
          Buffer<std::uint64_t> scratch(scratch_words(std::min(queries_.columns, kStripColumns)));
          while (const auto items = worker.next()) {
            for (std::size_t item = items->begin; item < items->end; ++item) {
              const std::size_t query = item % slices * kSliceQueries;
              measure_block(band.begin + item / slices * kScanRows,
                            {query, std::min(count_, query + kSliceQueries)}, scratch.data(),
                            worker);
            }
          }
        });
  }

  void give_queries(const std::function<void(DistanceRun)>& take, const Job& job) {
    const std::size_t rows = band_.end - band_.begin;
    parallel_for(job, count_, 4.0 * static_cast<double>(rows), [&](std::size_t i) {
      take({first_ + i, band_.begin, distances(i, band_.begin), rows});
    });
  }

  // Gives the band's rows below a full panel their distances to it.
  void give_rows(const std::function<void(DistanceRun)>& take, const Job& job) {
    const std::size_t top = std::max(band_.begin, first_ + count_);
    const std::size_t groups = divide_up(band_.end - top, kMirrored);
    parallel_for(job, groups, 6.0 * kMirrored * kScanRows, [&](std::size_t group) {
      const std::size_t row = top + group * kMirrored;
      std::array<std::array<std::uint16_t, kScanRows + kMirrored>, kMirrored> runs;
      for (std::size_t query = 0; query < kScanRows; ++query) {
        for (std::size_t i = 0; i < kMirrored; ++i) runs[i][query] = distances(query, row)[i];
      }
      for (std::size_t i = 0; i < kMirrored && row + i < band_.end; ++i) {
        take({row + i, first_, runs[i].data(), kScanRows});
      }
    });
  }

 private:
  std::vector<std::uint16_t>& schedule(std::size_t query, std::size_t strip) {
    return schedules_[query * scanner_.strips_ + strip];
  }

  std::uint16_t* distances(std::size_t query, std::size_t row) {
    return &distances_[query * stride_ + row - band_.begin];
  }

  // Sums wrap around, and end within range.
  void measure_block(std::size_t top, Range queries, std::uint64_t* scratch,
                     Scheduler::Worker& worker) {
    const std::uint16_t* theirs = &scanner_.own_distances_[top];
    for (std::size_t query = queries.begin; query < queries.end; ++query) {
      std::transform(theirs, theirs + kScanRows, distances(query, top),
                     [ours = own_distances_[query]](std::uint16_t own) { return own + ours; });
    }
    for (std::size_t strip = 0; strip < scanner_.strips_; ++strip) {
      worker.checkpoint();
      const std::uint64_t* columns = &scanner_.planes_[scanner_.start_of(top / kScanRows, strip)];
      for (std::size_t query = queries.begin; query < queries.end; ++query) {
        const std::size_t next = std::min(query + 1, queries.end - 1);
        prefetch(schedule(next, strip).data(), 128);
        prefetch(distances(next, top), kScanRows);
        backend().subtract_overlaps(columns, schedule(query, strip).data(),
                                    scanner_.quantization_.shift, scratch, distances(query, top));
      }
    }
  }

  const Scanner& scanner_;
  BitView queries_;
  std::size_t stride_;
  std::size_t first_ = 0;
  std::size_t count_ = 0;
  Range band_{0, 0};
  std::vector<std::uint16_t> own_distances_;
  std::vector<std::vector<std::uint16_t>> schedules_;
  UninitializedBuffer<std::uint16_t> distances_;
};

void Scanner::scan(BitView queries, bool symmetric, const std::function<void(DistanceRun)>& take,
                   const std::function<void(Range, const Job&)>& finish, const Job& job) const {
  if (queries.columns != quantization_.weights.size()) {
    throw std::invalid_argument("Queries and reference differ in width.");
  }
  Panel panel(*this, queries);
  run_in_sequence(
      job, divide_up(queries.rows, kScanRows), [&](std::size_t number, const Job& inner) {
        const Range loaded = panel.load(number * kScanRows, inner);
        for (std::size_t top = symmetric ? loaded.begin : 0; top < rows_; top += kBandRows) {
          panel.measure({top, std::min(rows_, top + kBandRows)}, inner);
          panel.give_queries(take, inner);
          if (symmetric) panel.give_rows(take, inner);
        }
        finish(loaded, inner);
      });
}

}  // namespace walshkde
