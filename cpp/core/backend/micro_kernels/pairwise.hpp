// The pairwise engine's micro-kernels. Lanes are queries, so no lane ever depends on another.
#pragma once

#include "core/backend/backend.hpp"
#include "core/backend/micro_kernels/exponential.hpp"
#include "simd/vector.hpp"

namespace walshkde {

static constexpr std::size_t kStep = kWidth<double>;
template <class T>
static constexpr std::size_t kPartsOf = kLanes / kWidth<T>;
static constexpr std::size_t kParts = kPartsOf<double>;

template <class T>
WALSHKDE_INLINE void load_lanes(const T* from, Vector<T>* lanes) {
  WALSHKDE_UNROLL
  for (std::size_t part = 0; part < kPartsOf<T>; ++part)
    lanes[part] = load(from + part * kWidth<T>);
}

template <class T>
WALSHKDE_INLINE void add_lanes(const T* from, Vector<T>* lanes) {
  WALSHKDE_UNROLL
  for (std::size_t part = 0; part < kPartsOf<T>; ++part)
    lanes[part] += load(from + part * kWidth<T>);
}

template <class T>
WALSHKDE_INLINE void store_lanes(T* to, const Vector<T>* lanes) {
  WALSHKDE_UNROLL
  for (std::size_t part = 0; part < kPartsOf<T>; ++part) store(to + part * kWidth<T>, lanes[part]);
}

// The Method of Four Russians multiplies a bit matrix by a real one. The real rows d0, d1, ... are
// taken in groups of four, and a lookup table holds the sums of all 16 subsets of a group. Each row
// of bits then costs one addition a nibble, whatever its bits:
//
//   real row     d7 d6 d5 d4    d3 d2 d1 d0
//   slab[row]     0  1  1  0     1  0  0  1
//   lookup       sums[1][6]     sums[0][9]
//   out[row] +=  (d5 + d6)   +  (d0 + d3)
//
// An entry takes one addition to build: sums[0][0b1001] = sums[0][0b0001] + d3.
// The eight lookup tables of a slab of doubles fill half of a 32 KiB L1 cache.
template <class T>
using LookupTable = T[16][kLanes];
static_assert(kLanes == 16);

template <std::size_t kGroups, class T>
static void add_lookups(const LookupTable<T>* sums, std::size_t groups, const std::uint32_t* slab,
                        std::size_t rows, T* out) {
  if constexpr (kGroups > 1) {
    if (groups < kGroups) return add_lookups<kGroups - 1, T>(sums, groups, slab, rows, out);
  }
  for (std::size_t row = 0; row < rows; ++row, out += kLanes) {
    // Each byte of these is 16 times a nibble, which one move extracts.
    std::uint32_t nibbles[2] = {slab[row] << 4U & 0xf0f0f0f0U, slab[row] & 0xf0f0f0f0U};
    asm("" : "+r"(nibbles[0]), "+r"(nibbles[1]));
    Vector<T> lanes[kPartsOf<T>];
    WALSHKDE_UNROLL
    for (std::size_t group = 0; group < kGroups; ++group) {
      const T* subset = sums[0][0] + static_cast<std::uint8_t>(nibbles[group % 2] >> group / 2 * 8);
      // Keeps the address in one register: Intel cores split loads that add two.
      asm("" : "+r"(subset));
      if (group == 0) {
        load_lanes(subset, lanes);
      } else {
        add_lanes(subset + group * sizeof(LookupTable<T>) / sizeof(T), lanes);
      }
    }
    add_lanes(out, lanes);
    store_lanes(out, lanes);
  }
}

template <class T>
static void four_russians_product(const T* dense, std::size_t bits, const std::uint32_t* slab,
                                  std::size_t rows, T* out) {
  alignas(64) LookupTable<T> sums[kSlabBits / 4];
  const std::size_t groups = (bits + 3) / 4;
  for (std::size_t group = 0; group < groups; ++group) {
    for (std::size_t lane = 0; lane < kLanes; lane += kWidth<T>) {
      Vector<T> subsets[16] = {};
      WALSHKDE_UNROLL
      for (std::size_t bit = 0; bit < 4; ++bit) {
        const std::size_t index = 4 * group + bit;
        const Vector<T> term = index < bits ? load(dense + index * kLanes + lane) : Vector<T>{};
        const std::size_t known = std::size_t{1} << bit;
        WALSHKDE_UNROLL
        for (std::size_t rest = 0; rest < known; ++rest) {
          subsets[known + rest] = rest == 0 ? term : subsets[rest] + term;
        }
      }
      WALSHKDE_UNROLL
      for (std::size_t set = 0; set < 16; ++set) store(sums[group][set] + lane, subsets[set]);
    }
  }
  add_lookups<kSlabBits / 4, T>(sums, groups, slab, rows, out);
}

// The flags are 0 or 1, so the product is exact whether or not it is fused with the addition.
template <class T>
WALSHKDE_INLINE void add_hub(const T* flags, T value, Vector<T>* sums) {
  WALSHKDE_UNROLL
  for (std::size_t part = 0; part < kPartsOf<T>; ++part)
    sums[part] += load(flags + part * kWidth<T>) * value;
}

template <class T>
static void fill_tile(const T* lanes, const double* offsets, HubLists lists, const T* has_hub,
                      std::size_t rows, T* tile) {
  Vector<T> base[kPartsOf<T>];
  load_lanes(lanes, base);
  for (std::size_t row = 0; row < rows; ++row, tile += kLanes) {
    Vector<T> sums[kPartsOf<T>];
    WALSHKDE_UNROLL
    for (std::size_t part = 0; part < kPartsOf<T>; ++part)
      sums[part] = base[part] + static_cast<T>(offsets[row]);
    if (lists.starts != nullptr) {
      // Two sums in turn, so that no addition waits for the one before it.
      Vector<T> others[kPartsOf<T>] = {};
      for (std::size_t i = lists.starts[row]; i < lists.starts[row + 1]; i += 2) {
        add_hub(has_hub + lists.hubs[i] * kLanes, static_cast<T>(lists.values[i]), sums);
        add_hub(has_hub + lists.hubs[i + 1] * kLanes, static_cast<T>(lists.values[i + 1]), others);
      }
      WALSHKDE_UNROLL
      for (std::size_t part = 0; part < kPartsOf<T>; ++part) sums[part] += others[part];
    }
    store_lanes(tile, sums);
  }
}

template <class T>
static std::size_t scatter_add(const T* lanes, PostingList list, T* tile) {
  Vector<T> term[kPartsOf<T>];
  load_lanes(lanes, term);
  const std::size_t first = list.first;
  const std::size_t end = list.end;
  const std::uint32_t* start = list.rows;
  const std::uint32_t* row = start;
  for (; *row < end; ++row) {
    T* target = tile + (*row - first) * kLanes;
    WALSHKDE_UNROLL
    for (std::size_t part = 0; part < kPartsOf<T>; ++part) {
      store(target + part * kWidth<T>, load(target + part * kWidth<T>) + term[part]);
    }
  }
  return static_cast<std::size_t>(row - start);
}

static std::size_t gather_add(const double* tile, PostingList list, double* lanes) {
  Reals sum[kParts];
  load_lanes(lanes, sum);
  std::size_t i = 0;
  for (; list.rows[i] < list.end; ++i) add_lanes(tile + (list.rows[i] - list.first) * kLanes, sum);
  store_lanes(lanes, sum);
  return i;
}

static void log_sigmoid(double* tile, std::size_t rows, double* slopes) {
  for (std::size_t i = 0; i < rows * kLanes; i += kStep) {
    const Reals x = load(tile + i);
    const Reals small = exponential(maximum(-maximum(x, -x), splat(-700.0)));
    store(slopes + i, (x > 0 ? small : splat(1.0)) / (small + 1.0));
    store(tile + i, (x > 0 ? Reals{} : x) - log_one_plus(small));
  }
}

static void raise_peak(const double* tile, const double* log_weights, std::size_t rows,
                       double* peak) {
  Reals highest[kParts];
  load_lanes(peak, highest);
  for (std::size_t row = 0; row < rows; ++row, tile += kLanes) {
    WALSHKDE_UNROLL
    for (std::size_t part = 0; part < kParts; ++part) {
      highest[part] = maximum(highest[part], load(tile + part * kStep) + log_weights[row]);
    }
  }
  store_lanes(peak, highest);
}

static void exponentiate(double* tile, const double* log_weights, std::size_t rows,
                         const double* peak, double depth, double* sum) {
  const Reals floor = splat(-depth);
  Reals top[kParts];
  Reals total[kParts] = {};
  load_lanes(peak, top);
  for (std::size_t row = 0; row < rows; ++row, tile += kLanes) {
    Reals lanes[kParts];
    Reals highest = floor;
    WALSHKDE_UNROLL
    for (std::size_t part = 0; part < kParts; ++part) {
      lanes[part] = load(tile + part * kStep) + log_weights[row] - top[part];
      highest = maximum(highest, lanes[part]);
    }
    if (any_greater(highest, floor)) {
      WALSHKDE_UNROLL
      for (std::size_t part = 0; part < kParts; ++part) {
        lanes[part] = lanes[part] > floor ? exponential(lanes[part]) : Reals{};
        total[part] += lanes[part];
      }
    } else {
      for (Reals& part : lanes) part = Reals{};
    }
    store_lanes(tile, lanes);
  }
  add_lanes(sum, total);
  store_lanes(sum, total);
}

static void rough_running_totals(float* tile, std::size_t rows, float* peak) {
  using Floats = Vector<float>;
  Floats highest[kPartsOf<float>];
  Floats total[kPartsOf<float>] = {};
  for (Floats& part : highest) part = splat(-1e30F);
  for (std::size_t row = 0; row < rows; ++row) {
    WALSHKDE_UNROLL
    for (std::size_t part = 0; part < kPartsOf<float>; ++part) {
      const Floats score = load(tile + row * kLanes + part * kWidth<float>);
      highest[part] = highest[part] > score ? highest[part] : score;
    }
  }
  store_lanes(peak, highest);
  for (std::size_t row = 0; row < rows; ++row, tile += kLanes) {
    WALSHKDE_UNROLL
    for (std::size_t part = 0; part < kPartsOf<float>; ++part) {
      total[part] += rough_exponential(load(tile + part * kWidth<float>) - highest[part]);
    }
    store_lanes(tile, total);
  }
}

static void rescale(double* tile, std::size_t rows, const double* factors, double* row_sums,
                    double* lane_sums) {
  Reals factor[kParts];
  Reals total[kParts] = {};
  load_lanes(factors, factor);
  for (std::size_t row = 0; row < rows; ++row, tile += kLanes) {
    Reals across{};
    WALSHKDE_UNROLL
    for (std::size_t part = 0; part < kParts; ++part) {
      const Reals scaled = load(tile + part * kStep) * factor[part];
      store(tile + part * kStep, scaled);
      total[part] += scaled;
      across += scaled;
    }
    row_sums[row] += sum_lanes(across);
  }
  add_lanes(lane_sums, total);
  store_lanes(lane_sums, total);
}

static void sum_tile_rows(const double* tile, std::size_t rows, double* row_sums) {
  for (std::size_t row = 0; row < rows; ++row, tile += kLanes) {
    Reals across = load(tile);
    WALSHKDE_UNROLL
    for (std::size_t part = 1; part < kParts; ++part) across += load(tile + part * kStep);
    row_sums[row] += sum_lanes(across);
  }
}

}  // namespace walshkde
