// Cutting lines of delimited text into cells, with each distinct spelling kept once.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

namespace walshkde {

// Fills cells[line][field] with places in the list of spellings that it returns; those point into
// `text`. It gives up unless there are exactly this many lines and fields, each line ends in a line
// feed, and quotes only enclose whole cells within a line. A slower parser then says what is wrong.
std::optional<std::vector<std::string_view>> split_cells(std::string_view text, char delimiter,
                                                         std::size_t lines, std::size_t fields,
                                                         std::int64_t* cells);

}  // namespace walshkde
