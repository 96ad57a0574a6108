// An adder schedule says how carry-save adders count, for a block of rows at once, the weight of
// the columns that each row shares with one query. Only the query's own columns are visited.
//
// The rows are bit-sliced: a plane holds one bit of every row in the block. The query's columns, as
// planes, go through a small counter, which carries out one plane for each group of them. That
// plane is worth the group's size times the weight of its last column; what stays in the counter
// takes the last weight of all. Since weights ascend, a bit that is carried late is overrated and
// never underrated, and with equal weights the count is exact. Then each bit of the total, a level,
// adds up the planes whose worth has that bit, and the carries of a lower level.
//
// A schedule is the number of levels, the list of columns, and a list for each level. A list is its
// number of groups, and then their planes as offsets in words. Plane 0 is empty and pads a list. In
// the strip, the columns follow it; in the scratch space, the small counter and then all carries.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/backend/backend.hpp"

namespace walshkde {

// Columns to a schedule: their planes stay in the second cache level.
constexpr std::size_t kStripColumns = 4096;
constexpr std::uint16_t kHeaviestColumn = 511;
// The total is overrated by at most this, over all strips together.
constexpr std::size_t kMostOverrated = (std::size_t{2} << kColumnDepth) * kHeaviestColumn;

// Words of scratch space that any schedule for so many columns fits in.
constexpr std::size_t scratch_words(std::size_t columns) { return (64 + columns) * kPlaneWords; }

// Replaces `schedule` by that for the bits of one strip in which `query` differs from `base`.
void write_adder_schedule(const std::uint64_t* query, const std::uint64_t* base, std::size_t words,
                          const std::uint16_t* weights, std::vector<std::uint16_t>& schedule);

}  // namespace walshkde
