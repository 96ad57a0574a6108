// The straight-line program that sums a tree kernel over one query's gaps. trees/gap_compiler.hpp
// writes it, and micro_kernels/gaps.hpp runs it on a block of reference rows at a time.
#pragma once

#include <cstddef>
#include <cstdint>

namespace walshkde {

constexpr std::size_t kGapRows = 32;
// A reference row's code at a column is y + 2 y_first.
constexpr std::size_t kCodes = 4;
// Plain values stay within 2 to the power of plus or minus this, so two can be multiplied.
constexpr double kPlainOctaves = 480;

// A program's variable: a number for each row of the block.
struct alignas(64) Slot {
  double rows[kGapRows];
};
// The slots that every program has. The first two are constants, which the caller sets.
constexpr std::uint32_t kOnes = 0;
constexpr std::uint32_t kZeros = 1;
constexpr std::uint32_t kWeights = 2;
constexpr std::uint32_t kFixedSlots = 3;
constexpr std::uint32_t kNoSlot = UINT32_MAX;

// A column's codes in a block. Nibble k of halves[2 i + h] is h + 2 * the code of row 4 k + i: the
// place of half h of that row's entry in a table of doubles.
struct alignas(32) BlockCodes {
  std::uint32_t halves[8];
};

struct LookUp {
  double by_code[kCodes];
  std::size_t column;
};

// product = the next `look_ups` look-ups times the next `inputs` slots; sum = product + addend.
struct GapStep {
  std::uint32_t look_ups;
  std::uint32_t inputs;
  // Each may be kNoSlot; the last two together.
  std::uint32_t product;
  std::uint32_t addend;
  std::uint32_t sum;
  // Whether all of its numbers are held as logarithms.
  bool in_logs;
};

// Divides the weight of one context (the values of a gap's parents) between the gap's two values.
struct GapSplit {
  // A barren gap has no known descendant, so that its chances are the kernel's own.
  enum Kind : std::uint8_t { kPlain, kInLogs, kBarren };
  Kind kind;
  // x_first + 2 x_second.
  std::uint8_t context;
  // The context's weight is the sum of these slots.
  std::uint8_t source_count;
  std::uint32_t sources[4];
  std::uint32_t column;
  // The gap's place among those of the query.
  std::uint32_t rank;
  // The slots of the two values' terms and of their total. If barren, the terms are look-ups.
  std::uint32_t terms[2];
  std::uint32_t total;
  // The two parts go to this slot and the next, unless it is kNoSlot.
  std::uint32_t parts;
};

struct GapProgram {
  const GapStep* steps;
  std::size_t step_count;
  const LookUp* look_ups;
  const std::uint32_t* inputs;
  // The result is the product of these slots, times the exponential of that one.
  const std::uint32_t* factors;
  std::size_t factor_count;
  std::uint32_t log_factor;
  // Parents before children.
  const GapSplit* splits;
  std::size_t split_count;
};

struct GapKernels {
  // The codes of `blocks` blocks, `stride` apart, from the bits of a column and its first parent.
  void (*expand_codes)(const std::uint64_t* own, const std::uint64_t* parent, std::size_t blocks,
                       std::size_t stride, BlockCodes* codes);
  // Runs the steps. `codes` has an entry for each column.
  void (*run_steps)(const GapProgram& program, const BlockCodes* codes, Slot* slots);
  // After run_steps: slots[kWeights] = result * exp(scores - peak), or 0 below exp(-depth), where
  // `peak` is first raised to about the log of the greatest. Returns the sum of the weights.
  double (*weigh_rows)(const GapProgram& program, const double* scores, double depth, double* peak,
                       Slot* slots);
  // After weigh_rows: ones[rank] += the weight with which that gap is 1.
  void (*run_splits)(const GapProgram& program, const BlockCodes* codes, Slot* slots, double* ones);
};

}  // namespace walshkde
