// The variable search: how strongly each product of centred columns goes with each response.
#pragma once

#include <cstddef>
#include <vector>

#include "core/bits/bit_matrix.hpp"
#include "core/walsh/ranking.hpp"

namespace walshkde {

constexpr std::size_t kMaxInteractionOrder = 8;

// `columns` and `responses` are transposed: one bit vector over the rows each. A score is z
// squared. Each ranked term ends with two more numbers, its response and the sign of z.
// best_by_column[j] receives the highest score of any term that has column j.
Ranking strongest_interactions(BitView columns, BitView responses, std::size_t order,
                               std::size_t limit, double* best_by_column, const Job& job);

}  // namespace walshkde
