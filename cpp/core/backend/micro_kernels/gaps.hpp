// Runs a GapProgram, with a reference row in each lane.
#pragma once

#include "core/backend/gap_program.hpp"
#include "core/backend/micro_kernels/exponential.hpp"
#include "simd/vector.hpp"

namespace walshkde {

// A table of four doubles fills 32 bytes, so look-ups use no wider vectors than that.
static constexpr std::size_t kPieceBytes = kVectorBytes < 32 ? kVectorBytes : 32;
static constexpr std::size_t kPieceRows = kPieceBytes / sizeof(double);
static constexpr std::size_t kPieces = kGapRows / kPieceRows;
using Piece = VectorOf<double, kPieceBytes>::Type;
using Halves = VectorOf<std::uint32_t, sizeof(BlockCodes)>::Type;

WALSHKDE_INLINE Piece piece_of(const Slot& slot, std::size_t piece) {
  Piece value;
  __builtin_memcpy(&value, slot.rows + piece * kPieceRows, sizeof(value));
  return value;
}

WALSHKDE_INLINE void set_piece(Slot& slot, std::size_t piece, Piece value) {
  __builtin_memcpy(slot.rows + piece * kPieceRows, &value, sizeof(value));
}

WALSHKDE_INLINE Piece look_up(const LookUp& table, const BlockCodes* codes, std::size_t piece) {
  const BlockCodes& column = codes[table.column];
#ifdef __AVX2__
  const Halves places = bit_cast<Halves>(column) >> (4 * piece);
  const auto entries = bit_cast<__m256>(_mm256_loadu_pd(table.by_code));
  return bit_cast<Piece>(_mm256_permutevar8x32_ps(entries, bit_cast<__m256i>(places)));
#else
  const auto entry = [&](std::size_t row) {
    return table.by_code[column.halves[row % 4 * 2] >> (row / 4 * 4 + 1) & 3U];
  };
  return Piece{entry(2 * piece), entry(2 * piece + 1)};
#endif
}

static void expand_codes(const std::uint64_t* own, const std::uint64_t* parent, std::size_t blocks,
                         std::size_t stride, BlockCodes* codes) {
  for (std::size_t block = 0; block < blocks; ++block) {
    const auto nibbles = [block](const std::uint64_t* words) {
      const auto bits = static_cast<std::uint32_t>(words[block / 2] >> (block % 2 * kGapRows));
      return (Halves{} + bits) >> Halves{0, 0, 1, 1, 2, 2, 3, 3} & 0x11111111U;
    };
    const Halves half = Halves{0, 1, 0, 1, 0, 1, 0, 1} * 0x11111111U;
    const Halves places = half | nibbles(own) << 1U | nibbles(parent) << 2U;
    __builtin_memcpy(&codes[block * stride], &places, sizeof(places));
  }
}

// exp(x) for x that is not far above 0. It is 0 below `least`, and for the NaN of -inf - -inf.
WALSHKDE_INLINE Reals exponential_above(Reals x, double least = -700) {
  return bit_cast<Reals>(bit_cast<Words>(exponential(x)) & bit_cast<Words>(x > least));
}

static void add_in_logs(const Slot& a, const Slot& b, Slot& sum) {
  for (std::size_t row = 0; row < kGapRows; row += kWidth<double>) {
    const Reals x = load(a.rows + row);
    const Reals y = load(b.rows + row);
    // The floor loses nothing of a sum with 1, and keeps subnormal numbers out of the series.
    const Reals smaller = exponential_above(-maximum(x - y, y - x), -50);
    store(sum.rows + row, maximum(x, y) + log_one_plus(smaller));
  }
}

template <bool kInLogs>
WALSHKDE_INLINE void run_step(GapStep step, const LookUp* look_ups, const std::uint32_t* inputs,
                              const BlockCodes* codes, Slot* slots) {
  Piece product[kPieces];
  const auto each = [](auto visit) __attribute__((always_inline)) {
    WALSHKDE_UNROLL
    for (std::size_t p = 0; p < kPieces; ++p) visit(p);
  };
  const auto times = [](Piece a, Piece b) { return kInLogs ? a + b : a * b; };
  each([&](std::size_t p) { product[p] = Piece{} + (kInLogs ? 0.0 : 1.0); });
  for (std::size_t i = 0; i < step.look_ups; ++i) {
    each([&](std::size_t p) { product[p] = times(product[p], look_up(look_ups[i], codes, p)); });
  }
  for (std::size_t i = 0; i < step.inputs; ++i) {
    each([&](std::size_t p) { product[p] = times(product[p], piece_of(slots[inputs[i]], p)); });
  }
  if (step.product != kNoSlot) {
    each([&](std::size_t p) { set_piece(slots[step.product], p, product[p]); });
  }
  if (step.sum == kNoSlot) return;
  Slot& sum = slots[step.sum];
  if constexpr (kInLogs) {
    each([&](std::size_t p) { set_piece(sum, p, product[p]); });
    add_in_logs(sum, slots[step.addend], sum);
  } else {
    each([&](std::size_t p) { set_piece(sum, p, product[p] + piece_of(slots[step.addend], p)); });
  }
}

static void run_steps(const GapProgram& program, const BlockCodes* codes, Slot* slots) {
  const LookUp* look_ups = program.look_ups;
  const std::uint32_t* inputs = program.inputs;
  const GapStep* end = program.steps + program.step_count;
  for (const GapStep* next = program.steps; next != end; ++next) {
    const GapStep step = *next;
    if (step.in_logs) {
      run_step<true>(step, look_ups, inputs, codes, slots);
    } else {
      run_step<false>(step, look_ups, inputs, codes, slots);
    }
    look_ups += step.look_ups;
    inputs += step.inputs;
  }
}

// Leaves a positive value within [1, 2), and returns the power of two taken out of it.
WALSHKDE_INLINE Reals take_exponent(Reals& value) {
  const auto bits = bit_cast<Words>(value);
  value = bit_cast<Reals>((bits & ((1ULL << 52U) - 1)) | bit_cast<Words>(splat(1.0)));
  return bit_cast<Reals>(bits >> 52U | bit_cast<Words>(splat(0x1p52))) - (0x1p52 + 1023);
}

static double weigh_rows(const GapProgram& program, const double* scores, double depth,
                         double* peak, Slot* slots) {
  constexpr double kLn2 = 0.6931471805599453;
  constexpr std::size_t kVectors = kGapRows / kWidth<double>;
  Reals mantissas[kVectors];
  Reals logs[kVectors];
  Reals highest = splat(-__builtin_inf());
  for (std::size_t v = 0; v < kVectors; ++v) {
    const std::size_t row = v * kWidth<double>;
    Reals mantissa = splat(1.0);
    Reals octaves{};
    for (std::size_t i = 0; i < program.factor_count; ++i) {
      mantissa *= load(slots[program.factors[i]].rows + row);
      octaves += take_exponent(mantissa);
    }
    mantissas[v] = mantissa;
    logs[v] = load(scores + row) + load(slots[program.log_factor].rows + row) + octaves * kLn2;
    highest = maximum(highest, logs[v]);
  }
  if (any_greater(highest, splat(*peak))) {
    for (std::size_t i = 0; i < kWidth<double>; ++i) {
      if (highest[i] > *peak) *peak = highest[i];
    }
  }
  if (!any_greater(highest - *peak, splat(-depth))) return 0;
  const double top = *peak;
  Reals sum{};
  for (std::size_t v = 0; v < kVectors; ++v) {
    const Reals weights = mantissas[v] * exponential_above(logs[v] - top, -depth);
    store(slots[kWeights].rows + v * kWidth<double>, weights);
    sum += weights;
  }
  return sum_lanes(sum);
}

// Each of these three returns the weight with which the gap is 1.
static double split_plain(GapSplit split, const Slot& weight, Slot* slots) {
  Reals ones{};
  const auto share_out = [&](std::size_t row, Reals reciprocal) {
    const Reals scale = load(weight.rows + row) * reciprocal;
    const Reals one = scale * load(slots[split.terms[1]].rows + row);
    ones += one;
    if (split.parts == kNoSlot) return;
    store(slots[split.parts].rows + row, scale * load(slots[split.terms[0]].rows + row));
    store(slots[split.parts + 1].rows + row, one);
  };
  // Division is the slow part, so two vectors share one.
  WALSHKDE_UNROLL
  for (std::size_t row = 0; row < kGapRows; row += 2 * kWidth<double>) {
    const Reals a = load(slots[split.total].rows + row);
    const Reals b = load(slots[split.total].rows + row + kWidth<double>);
    const Reals both = 1.0 / (a * b);
    share_out(row, both * b);
    share_out(row + kWidth<double>, both * a);
  }
  return sum_lanes(ones);
}

static double split_in_logs(GapSplit split, const Slot& weight, Slot* slots) {
  Reals ones{};
  for (std::size_t row = 0; row < kGapRows; row += kWidth<double>) {
    const auto part = [&](std::size_t value) {
      const Reals term = load(slots[split.terms[value]].rows + row);
      return load(weight.rows + row) *
             exponential_above(term - load(slots[split.total].rows + row));
    };
    const Reals one = part(1);
    ones += one;
    if (split.parts == kNoSlot) continue;
    store(slots[split.parts].rows + row, part(0));
    store(slots[split.parts + 1].rows + row, one);
  }
  return sum_lanes(ones);
}

static double split_barren(GapSplit split, const Slot& weight, const LookUp* look_ups,
                           const BlockCodes* codes, Slot* slots) {
  Piece ones{};
  WALSHKDE_UNROLL
  for (std::size_t p = 0; p < kPieces; ++p) {
    const Piece whole = piece_of(weight, p);
    const Piece one = whole * look_up(look_ups[split.terms[1]], codes, p);
    ones += one;
    if (split.parts == kNoSlot) continue;
    set_piece(slots[split.parts], p, whole * look_up(look_ups[split.terms[0]], codes, p));
    set_piece(slots[split.parts + 1], p, one);
  }
  double sum = 0;
  for (std::size_t i = 0; i < kPieceRows; ++i) sum += ones[i];
  return sum;
}

static void run_splits(const GapProgram& program, const BlockCodes* codes, Slot* slots,
                       double* ones) {
  Slot summed;
  for (std::size_t i = 0; i < program.split_count; ++i) {
    const GapSplit& split = program.splits[i];
    const Slot* weight = &slots[split.sources[0]];
    for (std::size_t source = 1; source < split.source_count; ++source) {
      const Slot& more = slots[split.sources[source]];
      for (std::size_t row = 0; row < kGapRows; row += kWidth<double>) {
        store(summed.rows + row, load(weight->rows + row) + load(more.rows + row));
      }
      weight = &summed;
    }
    if (split.kind == GapSplit::kPlain) {
      ones[split.rank] += split_plain(split, *weight, slots);
    } else if (split.kind == GapSplit::kInLogs) {
      ones[split.rank] += split_in_logs(split, *weight, slots);
    } else {
      ones[split.rank] += split_barren(split, *weight, program.look_ups, codes, slots);
    }
  }
}

}  // namespace walshkde
