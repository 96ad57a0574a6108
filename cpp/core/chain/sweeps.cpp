#include "core/chain/sweeps.hpp"

#include <algorithm>
#include <utility>

namespace walshkde {
namespace {

// Entries are put into runs among this many rows at a time, whose weights stay in the cache.
constexpr std::size_t kTileRows = 1024;
// A block has a pattern for about this many rows, within these bounds.
constexpr std::size_t kRowsAPattern = 24;
constexpr std::size_t kLeastPatterns = 16;
constexpr std::size_t kMostPatterns = 512;
// A sweep's patterns should fit the level 1 cache. But one with few items for each row would spend
// its time on loading weights, so that goes on up to the level 2 cache.
constexpr std::size_t kCachedPatterns = 600;
constexpr std::size_t kMostSweepPatterns = 4096;
constexpr std::size_t kItemsARow = 4;
constexpr std::size_t kMostSweepLevels = 2048;

}  // namespace

StoredLists::StoredLists(const std::vector<Cell>& cells, std::size_t rows) : items_(cells.size()) {
  // For each row: how many items it has, and later where its next one goes.
  std::vector<std::size_t> places(rows);
  for (const Cell& cell : cells) ++places[cell.row];
  std::vector<std::vector<std::uint32_t>> by_count;
  std::size_t filled = 0;
  for (std::size_t first = 0; first < rows; first += kTileRows) {
    for (std::size_t row = first; row < std::min(first + kTileRows, rows); ++row) {
      if (places[row] == 0) continue;
      if (by_count.size() <= places[row]) by_count.resize(places[row] + 1);
      by_count[places[row]].push_back(static_cast<std::uint32_t>(row));
    }
    for (std::uint32_t count = 1; count < by_count.size(); ++count) {
      if (by_count[count].empty()) continue;
      if (runs_.empty() || runs_.back().items_each != count) runs_.push_back({0, count});
      for (const std::uint32_t row : by_count[count]) {
        ++runs_.back().entries;
        rows_.push_back(row);
        places[row] = std::exchange(filled, filled + count);
      }
      by_count[count].clear();
    }
  }
  rows_.shrink_to_fit();
  for (const Cell& cell : cells) items_[places[cell.row]++] = cell.item;
}

SweepBuilder::SweepBuilder(std::size_t rows, bool groups_columns)
    : rows_(rows), groups_columns_(groups_columns), patterns_(1), pattern_of_row_(rows) {}

void SweepBuilder::add(const Column& column, bool rescales) {
  std::size_t listed = 0;
  for (const auto& rows : column) listed += rows.size();
  const std::size_t most_new = std::min(listed, (live_patterns_ + 1) * column.size());
  const std::size_t most = std::clamp(rows_ / kRowsAPattern, kLeastPatterns, kMostPatterns);
  if (live_patterns_ + most_new > most) close_block();
  const bool is_full =
      closed_patterns_ > kMostSweepPatterns ||
      (closed_patterns_ > kCachedPatterns && patterns_of_rows_.size() > kItemsARow * rows_);
  if (!groups_columns_ || rescales || is_full || levels_ > kMostSweepLevels) close_sweep();
  rescales_ |= rescales;
  ++end_column_;
  for (const auto& rows : column) {
    const auto level = static_cast<std::uint32_t>(levels_++);
    const std::size_t known = patterns_.size();
    for (const std::uint32_t row : rows) {
      const std::uint32_t parent = pattern_of_row_[row];
      if (patterns_[parent].last_child < known) {
        patterns_[parent].last_child = static_cast<std::uint32_t>(patterns_.size());
        patterns_.push_back({parent, level, 0, 0});
        ++live_patterns_;
      }
      ++patterns_[pattern_of_row_[row] = patterns_[parent].last_child].rows;
      if (parent == 0) {
        listed_rows_.push_back(row);
      } else if (--patterns_[parent].rows == 0) {
        --live_patterns_;
      }
    }
  }
}

void SweepBuilder::close_block() {
  std::vector<std::uint16_t> numbers(patterns_.size());
  for (std::size_t i = 1; i < patterns_.size(); ++i) {
    if (patterns_[i].rows == 0) continue;
    numbers[i] = static_cast<std::uint16_t>(closed_patterns_++);
    const auto first = static_cast<std::ptrdiff_t>(levels_of_patterns_.size());
    for (std::size_t at = i; at != 0; at = patterns_[at].parent) {
      levels_of_patterns_.push_back({numbers[i], static_cast<std::uint16_t>(patterns_[at].level)});
    }
    std::reverse(levels_of_patterns_.begin() + first, levels_of_patterns_.end());
  }
  for (const std::uint32_t row : listed_rows_) {
    patterns_of_rows_.push_back({row, numbers[std::exchange(pattern_of_row_[row], 0)]});
  }
  listed_rows_.clear();
  patterns_.assign(1, {});
  live_patterns_ = 0;
}

void SweepBuilder::close_sweep() {
  if (first_column_ == end_column_) return;
  close_block();
  sweeps_.push_back({first_column_, end_column_, first_level_, levels_, closed_patterns_,
                     StoredLists(patterns_of_rows_, rows_),
                     StoredLists(levels_of_patterns_, closed_patterns_), rescales_});
  patterns_of_rows_.clear();
  levels_of_patterns_.clear();
  first_column_ = end_column_;
  first_level_ += levels_;
  levels_ = closed_patterns_ = 0;
  rescales_ = false;
}

std::vector<Sweep> SweepBuilder::finish() {
  close_sweep();
  return std::move(sweeps_);
}

}  // namespace walshkde
