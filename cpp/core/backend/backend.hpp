// The innermost loops, as a table of functions that each instruction set fills (see tiles/).
#pragma once

#include <cstddef>
#include <cstdint>

namespace walshkde {

// The pairwise engine scores this many queries at once. A "line" is one double for each of them.
constexpr std::size_t kLanes = 16;
// Bits that one table_product call consumes from each row.
constexpr std::size_t kSlabBits = 32;

// The scan counts for this many reference rows at once. A "plane" is one bit for each of them.
constexpr std::size_t kScanRows = 512;
constexpr std::size_t kPlaneWords = kScanRows / 64;
// Bits of the counters that take a recipe's columns and its levels, and of a total.
constexpr unsigned kColumnDepth = 3;
constexpr unsigned kLevelDepth = 3;
constexpr unsigned kMostLevels = 22;

template <class T>
struct Butterflies {
  // Every stage from `stride` up, on each run of `size` values among `total`. Powers of two.
  void (*runs)(T* data, std::size_t total, std::size_t size, std::size_t stride);
  // Up to three stages across 2^stages rows that lie `stride` apart, for `width` columns.
  void (*columns)(T* data, std::size_t stride, std::size_t width, unsigned stages);
};

// Ascending rows, closed by one that no chunk reaches, and the chunk at hand.
struct RowList {
  const std::uint32_t* rows;
  std::size_t first;
  std::size_t end;
};

struct Backend {
  Butterflies<float> floats;
  Butterflies<double> doubles;
  Butterflies<std::int64_t> integers;

  // out[row] += the lines of `table` picked by the bits of slab[row]. The table has `bits` lines.
  void (*table_product)(const double* table, std::size_t bits, const std::uint32_t* slab,
                        std::size_t rows, double* out);
  // lines[row] = line + offsets[row].
  void (*fill_lines)(const double* line, const double* offsets, std::size_t rows, double* lines);
  // lines[row - first] += line, for the listed rows below `end`. Returns how many those are.
  std::size_t (*scatter_add)(const double* line, RowList list, double* lines);
  // line += lines[row - first], likewise.
  std::size_t (*gather_add)(const double* lines, RowList list, double* line);
  // slopes = sigmoid(-lines); lines = log sigmoid(lines).
  void (*log_sigmoid)(double* lines, std::size_t rows, double* slopes);
  // peak = max(peak, lines[row] + log_weights[row]).
  void (*raise_peak)(const double* lines, const double* log_weights, std::size_t rows,
                     double* peak);
  // lines[row] = exp(lines[row] + log_weights[row] - peak), or 0 below exp(-depth); sum += them.
  void (*exponentiate)(double* lines, const double* log_weights, std::size_t rows,
                       const double* peak, double depth, double* sum);
  // lines[row] *= scale; row_sums[row] += its lanes; lane_sums += it.
  void (*rescale)(double* lines, std::size_t rows, const double* scale, double* row_sums,
                  double* lane_sums);
  // row_sums[row] += the lanes of lines[row].
  void (*sum_lines)(const double* lines, std::size_t rows, double* row_sums);

  // distances[row] -= 2 (total >> shift), for the totals that a recipe counts (see recipe.hpp).
  // Bit 16 a + b of a plane is row 32 b + a.
  void (*subtract_overlaps)(const std::uint64_t* columns, const std::uint16_t* recipe,
                            unsigned shift, std::uint64_t* scratch, std::uint16_t* distances);
  std::size_t (*count_differing)(const std::uint64_t* a, const std::uint64_t* b, std::size_t words);
  // The sum of `values` over the bits in which a and b differ; 64 values a word.
  double (*sum_differing)(const std::uint64_t* a, const std::uint64_t* b, std::size_t words,
                          const double* values);
  // totals += amount, over the bits in which a and b differ.
  void (*add_differing)(const std::uint64_t* a, const std::uint64_t* b, std::size_t words,
                        double amount, double* totals);
};

extern const Backend portable_backend;
extern const Backend avx2_backend;
extern const Backend avx512_backend;

}  // namespace walshkde
