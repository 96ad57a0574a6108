// The micro-kernels (the innermost loops), as function pointers that each instruction set fills.
// Their code is in micro_kernels/.
#pragma once

#include <cstddef>
#include <cstdint>

#include "core/backend/chain_layout.hpp"
#include "core/backend/gap_program.hpp"

namespace walshkde {

// The pairwise engine scores this many queries at once. `lanes` holds one number for each of them,
// and a `tile` is a [reference row][lane] matrix.
constexpr std::size_t kLanes = 16;
// Bits that one four_russians_product call consumes from each row.
constexpr std::size_t kSlabBits = 32;

// The scan counts for this many reference rows at once. It is bit-sliced: a bit plane holds one bit
// for each of them.
constexpr std::size_t kScanRows = 512;
constexpr std::size_t kPlaneWords = kScanRows / 64;
// Bits of the counters that take an adder schedule's columns and its levels, and of a total.
constexpr unsigned kColumnDepth = 3;
constexpr unsigned kLevelDepth = 3;
constexpr unsigned kMostLevels = 22;

// Memory that is needed soon. Butterflies prefetch it little by little, and advance `next`.
struct Lookahead {
  const char* next = nullptr;
  const char* end = nullptr;
};

template <class T>
struct Butterflies {
  // Every stage from `stride` up, on each run of `size` values among `total`. Powers of two.
  void (*runs)(T* data, std::size_t total, std::size_t size, std::size_t stride, Lookahead& ahead);
  // Up to three stages across 2^stages rows that lie `stride` apart, for `width` columns.
  void (*columns)(T* data, std::size_t stride, std::size_t width, unsigned stages,
                  Lookahead& ahead);
};

// The rows that have one feature: ascending, closed by one that no chunk reaches, and the chunk at
// hand.
struct PostingList {
  const std::uint32_t* rows;
  std::size_t first;
  std::size_t end;
};

// For each reference row, a list of (hub, value) of even length: see pairwise/bilinear_form.hpp.
struct HubLists {
  const std::size_t* starts;
  const std::uint16_t* hubs;
  const double* values;
};

// What fills a tile with scores, in double or single precision.
template <class T>
struct TileProducts {
  // out[row] += the rows of `dense`, a [bits][lane] matrix, that the bits of slab[row] pick.
  void (*four_russians_product)(const T* dense, std::size_t bits, const std::uint32_t* slab,
                                std::size_t rows, T* out);
  // tile[row] = lanes + offsets[row] + the row's values times their hubs' rows of `has_hub`.
  void (*fill_tile)(const T* lanes, const double* offsets, HubLists lists, const T* has_hub,
                    std::size_t rows, T* tile);
  // tile[row - first] += lanes, for the listed rows below `end`. Returns how many those are.
  std::size_t (*scatter_add)(const T* lanes, PostingList list, T* tile);
};

// A column of a regression: 1 where `ones` is set, `fill` where `gaps` is, and else 0. `gaps` may
// be null. The arrays that go with it are padded with zeros to whole words.
struct BitColumn {
  const std::uint64_t* ones;
  const std::uint64_t* gaps;
  float fill;
  std::size_t words;
};

// One target of logistic/features.hpp.
struct PooledTarget {
  std::size_t rows;
  std::size_t kernels;
  std::size_t features;
  // [kernel][row], and for each row its bit and the weight that it leaves out.
  const float* shares;
  const std::uint64_t* values;
  const float* removed;
  float ones;
  float zeros;
  // A term's coefficient is its weight, plus its slope times the target's rarity.
  const float* weights;
  const float* slopes;
  // [feature][row].
  float* out;
};

struct ColumnProducts {
  double (*dot)(const float* a, const float* b, std::size_t words);
  // out += amount * a.
  void (*add_scaled)(float amount, const float* a, std::size_t words, float* out);
  double (*dot_bits)(BitColumn column, const float* values);
  // out += amount * column * values.
  void (*add_scaled_bits)(float amount, BitColumn column, const float* values, float* out);
};

struct Backend {
  Butterflies<float> floats;
  Butterflies<double> doubles;
  Butterflies<std::int64_t> integers;

  ColumnProducts columns;
  void (*pooled_features)(const PooledTarget& target);
  TileProducts<double> exact;
  TileProducts<float> rough;
  // Turns scores into running totals of exp(score - peak), each term to within 0.4%, and gives
  // each lane's peak. The bits are the same on every instruction set.
  void (*rough_running_totals)(float* tile, std::size_t rows, float* peak);
  // lanes += tile[row - first], for the listed rows below `end`. Returns how many those are.
  std::size_t (*gather_add)(const double* tile, PostingList list, double* lanes);
  // slopes = sigmoid(-tile); tile = log sigmoid(tile).
  void (*log_sigmoid)(double* tile, std::size_t rows, double* slopes);
  // peak = max(peak, tile[row] + log_weights[row]).
  void (*raise_peak)(const double* tile, const double* log_weights, std::size_t rows, double* peak);
  // tile[row] = exp(tile[row] + log_weights[row] - peak), or 0 below exp(-depth); sum += them.
  void (*exponentiate)(double* tile, const double* log_weights, std::size_t rows,
                       const double* peak, double depth, double* sum);
  // tile[row] *= factors; row_sums[row] += its sum; lane_sums += it.
  void (*rescale)(double* tile, std::size_t rows, const double* factors, double* row_sums,
                  double* lane_sums);
  // row_sums[row] += the sum of tile[row].
  void (*sum_tile_rows)(const double* tile, std::size_t rows, double* row_sums);

  // distances[row] -= 2 (total >> shift), for the totals that an adder schedule counts (see
  // hamming/adder_schedule.hpp). Bit 16 a + b of a plane is row 32 b + a.
  void (*subtract_overlaps)(const std::uint64_t* columns, const std::uint16_t* schedule,
                            unsigned shift, std::uint64_t* scratch, std::uint16_t* distances);
  std::size_t (*count_differing)(const std::uint64_t* a, const std::uint64_t* b, std::size_t words);
  // The sum of `values` over the bits in which a and b differ; 64 values a word.
  double (*sum_differing)(const std::uint64_t* a, const std::uint64_t* b, std::size_t words,
                          const double* values);
  // totals += amount, over the bits in which a and b differ.
  void (*add_differing)(const std::uint64_t* a, const std::uint64_t* b, std::size_t words,
                        double amount, double* totals);

  GapKernels gaps;
  ChainKernels chain;
};

extern const Backend portable_backend;
extern const Backend avx2_backend;
extern const Backend avx512_backend;

}  // namespace walshkde
