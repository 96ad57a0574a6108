// Which columns to condition each column on, from mutual informations.
#pragma once

#include <cstdint>

#include "core/bits/bit_matrix.hpp"

namespace walshkde {

// Grows a Chow-Liu forest by Prim's method, which needs memory for only one row of the matrix of
// mutual informations. A parent must raise the log-likelihood by more than `penalty`. With
// `two_parents`, a column may also take one of its parent's parents, at twice that penalty.
// parents[column] receives two numbers, -1 for none.
void grow_forest(BitView rows, double penalty, bool two_parents, std::int64_t* parents,
                 const Job& job);

}  // namespace walshkde
