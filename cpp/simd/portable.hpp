// Compiler vectors of 128 bits: SSE2 on x86-64, NEON on aarch64, scalar code elsewhere.
#pragma once

#include <cstddef>

namespace walshkde {
static constexpr std::size_t kVectorBytes = 16;
static constexpr std::size_t kRegisters = 16;
}  // namespace walshkde

#include "simd/vector.hpp"

namespace walshkde {

WALSHKDE_INLINE Reals maximum(Reals a, Reals b) { return a > b ? a : b; }

WALSHKDE_INLINE bool any_greater(Reals a, Reals b) {
  const auto greater = a > b;
  return (greater[0] | greater[1]) != 0;
}

// Adds lane i of `term` where bit i of `bits` is set. Higher bits are ignored.
WALSHKDE_INLINE Reals add_where(Reals sum, std::uint64_t bits, Reals term) {
  return sum + bit_cast<Reals>(bit_cast<Words>(term) & load(kLaneMasks.of[bits & 3U]));
}

// A carry-save adder. Adds three bits in each place: leaves the low bit in `sum`, and returns the
// high one.
WALSHKDE_INLINE Words carry_save_add(Words& sum, Words a, Words b) {
  const Words one = a ^ b;
  const Words carry = (a & b) | (one & sum);
  sum ^= one;
  return carry;
}

}  // namespace walshkde
