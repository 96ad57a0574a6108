// From a matrix with a number for each [query][reference row] to each query's nearest rows.
#pragma once

#include <cstddef>
#include <cstdint>

#include "core/infra/scheduler.hpp"

namespace walshkde {

// Turns the numbers of ones that pairs share into Tanimoto's similarity, given each query's and
// each row's ones. `unknown` may be null; else it has, for each pair, the ones that face a gap.
void to_tanimoto(double* shared, std::size_t queries, std::size_t rows, const double* query_sizes,
                 const double* row_sizes, const double* unknown, const Job& job);

// places[query][rank], from the greatest value down. The first wins a tie. count <= rows.
void largest_places(const double* values, std::size_t queries, std::size_t rows, std::size_t count,
                    std::int64_t* places, const Job& job);

}  // namespace walshkde
