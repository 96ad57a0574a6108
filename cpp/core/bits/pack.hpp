// Numbers to bits, noting what each row held so that the caller can judge the coding.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include "core/bits/bit_matrix.hpp"
#include "core/infra/scheduler.hpp"

namespace walshkde {

// What a row held besides ones. A gap is a missing value (NaN).
constexpr unsigned kSawZero = 1;
constexpr unsigned kSawMinusOne = 2;
constexpr unsigned kSawGap = 4;
constexpr unsigned kSawOther = 8;

struct StridedMatrix {
  const char* data;
  std::size_t rows;
  std::size_t columns;
  std::ptrdiff_t row_stride;
  std::ptrdiff_t column_stride;
};

// A cell is set if it is 1 or, given a threshold, above that. T is an integer, float or double.
template <class T>
void pack_dense(StridedMatrix matrix, std::optional<double> threshold, std::uint64_t* out,
                std::uint8_t* seen, const Job& job);

// Sets, in a zeroed matrix, the entries of a CSR structure whose bit in `chosen` is set.
void pack_sparse(const std::int64_t* starts, const std::int64_t* indices, BitView chosen,
                 std::size_t rows, std::size_t columns, std::uint64_t* out);

}  // namespace walshkde
