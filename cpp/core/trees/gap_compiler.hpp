// Turns a query with gaps into a GapProgram, by variable elimination from the leaves up.
//
// K(known cells | row) has two parts. The bilinear form gives the factors that no gap touches, and
// most others at the state in which their gaps are 0. The program sums over the gaps what remains:
// for the latter factors a ratio, which is 1 in that state and needs no look-up.
//
// A connected group of gaps uses plain numbers if a bound shows that they stay in range, and
// logarithms if not, as with zeros or a column with many children.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/backend/gap_program.hpp"
#include "core/trees/tree_factors.hpp"

namespace walshkde {

struct CompiledQuery {
  std::vector<GapStep> steps;
  std::vector<LookUp> look_ups;
  std::vector<std::uint32_t> inputs;
  std::vector<std::uint32_t> factors;
  std::uint32_t log_factor = kZeros;
  std::vector<GapSplit> splits;
  std::uint32_t slots = kFixedSlots;
  // False if so few factors matter that the program holds them all.
  bool uses_form = true;

  [[nodiscard]] GapProgram program() const {
    return {steps.data(),   steps.size(), look_ups.data(), inputs.data(), factors.data(),
            factors.size(), log_factor,   splits.data(),   splits.size()};
  }
};

class GapCompiler {
 public:
  // Splits are needed to fill or draw the gaps, but not to sum over them.
  GapCompiler(const TreeFactors& tree, bool with_splits);

  // Also sets the query's features for TreeFactors::form, which must start as zeros.
  void compile(const std::uint64_t* bits, const std::uint64_t* gaps, CompiledQuery& query,
               std::uint64_t* features);

 private:
  static constexpr std::int32_t kNone = -1;

  // A column in the query at hand.
  struct Site {
    // The bits of the state that are gaps, and the values of the others.
    std::uint8_t open = 0;
    std::uint8_t known = 0;
    // The bit of the target's state that holds this site's other open parent, or 0.
    std::uint8_t other = 0;
    // Whether it is known or has a known descendant. If not, its factor sums to 1.
    bool needed = false;
    // Whether the form holds its factor at the state `known`.
    bool in_form = false;
    bool has_gap_below = false;
    // The nearest parent that is a gap, and the top gap of the connected group.
    std::int32_t target = kNone;
    std::int32_t top = kNone;
    // The needed sites that have one target form a list.
    std::int32_t first_child = kNone;
    std::int32_t next_sibling = kNone;
    // For a top gap, a bound on the octaves between 1 and any of the group's values.
    float octaves = 0;

    [[nodiscard]] bool is_gap() const { return (open & 1U) != 0; }
    // The open parents' bits of the state, given the open bits of the target's.
    [[nodiscard]] unsigned context(unsigned target_state) const {
      const unsigned nearest = (open & 2U) != 0 ? 2 : 4;
      return ((target_state & 1U) != 0 ? nearest : 0) | ((target_state & other) != 0 ? 4U : 0U);
    }
  };

  // A gap's slots, by the open bits of its state.
  struct GapSlots {
    std::array<std::uint32_t, kStates> terms;
    // Of each two terms; the message to the target.
    std::array<std::uint32_t, kStates / 2> totals;
    // The first of the slots that get the weight of each state, in order.
    std::uint32_t parts;
  };

  void read_sites(const std::uint64_t* bits, const std::uint64_t* gaps);
  void link_sites(std::uint64_t* features);
  void eliminate(std::int32_t gap);
  void multiply_groups();
  void add_splits(std::int32_t gap, std::uint32_t rank);

  [[nodiscard]] bool in_logs(std::int32_t column) const;
  // These add to the product under way, and the last two end it and return its slot.
  void times_factor(std::int32_t column, unsigned open_bits, bool logs);
  void times_slot(std::uint32_t slot);
  void times_children(std::int32_t gap, unsigned other, unsigned state, bool logs);
  std::uint32_t end_product(bool logs);
  std::uint32_t end_sum(std::uint32_t addend, bool logs);

  const TreeFactors& tree_;
  bool with_splits_;
  std::vector<Site> sites_;
  std::vector<GapSlots> slots_;
  std::vector<std::uint32_t> ranks_;
  // Parents before children.
  std::vector<std::int32_t> gaps_;
  // Factors that no gap touches, but that are not in the form.
  std::vector<std::int32_t> loose_;
  CompiledQuery* query_ = nullptr;
  GapStep step_{};
};

}  // namespace walshkde
