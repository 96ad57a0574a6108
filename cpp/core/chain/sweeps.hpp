// Groups a chain's columns, so that a pass touches each reference row less often.
//
// Over a "block" of consecutive columns, the rows show only a few distinct patterns, and can be
// weighed once for the block instead of once for each column. A "sweep" is a few blocks, through
// which a row's weight stays in a register.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/backend/chain_layout.hpp"

namespace walshkde {

class StoredLists {
 public:
  struct Cell {
    std::uint32_t row;
    std::uint16_t item;
  };

  // Each row's cells must come in the order of their items.
  StoredLists(const std::vector<Cell>& cells, std::size_t rows);

  [[nodiscard]] ItemLists view() const {
    return {runs_.data(), runs_.size(), rows_.data(), items_.data()};
  }
  [[nodiscard]] std::size_t size() const { return items_.size(); }

 private:
  std::vector<ItemRun> runs_;
  std::vector<std::uint32_t> rows_;
  std::vector<std::uint16_t> items_;
};

// Its patterns and its listed levels are numbered from 0. The pattern of commonest levels has none.
struct Sweep {
  std::size_t first_column;
  std::size_t end_column;
  // Its range among all listed levels, or among the decisions.
  std::size_t first_level;
  std::size_t levels;
  std::size_t patterns;
  StoredLists patterns_of_rows;
  StoredLists levels_of_patterns;
  // Whether the weights must be brought back into range before it.
  bool rescales;
};

class SweepBuilder {
 public:
  // For each listed level of a column, the rows that have it.
  using Column = std::vector<std::vector<std::uint32_t>>;

  SweepBuilder(std::size_t rows, bool groups_columns);

  void add(const Column& column, bool rescales);
  void close_sweep();
  std::vector<Sweep> finish();

 private:
  // A pattern is its parent and one more level. The first is that of the commonest levels.
  struct Pattern {
    std::uint32_t parent;
    std::uint32_t level;
    std::uint32_t rows;
    std::uint32_t last_child;
  };

  void close_block();

  std::size_t rows_;
  bool groups_columns_;
  std::vector<Sweep> sweeps_;
  // Of the open sweep.
  std::size_t first_column_ = 0, end_column_ = 0, first_level_ = 0, levels_ = 0,
              closed_patterns_ = 0;
  bool rescales_ = false;
  std::vector<StoredLists::Cell> patterns_of_rows_, levels_of_patterns_;
  // Of the open block: every pattern that it has had, how many still have rows, and those rows.
  std::vector<Pattern> patterns_;
  std::size_t live_patterns_ = 0;
  std::vector<std::uint32_t> pattern_of_row_, listed_rows_;
};

}  // namespace walshkde
