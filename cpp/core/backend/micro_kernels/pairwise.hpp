// The pairwise engine's loops. Lanes are queries, so no lane ever depends on another.
#pragma once

#include "core/backend/backend.hpp"
#include "core/backend/micro_kernels/exponential.hpp"
#include "simd/vector.hpp"

namespace walshkde {

static constexpr std::size_t kStep = kWidth<double>;
static constexpr std::size_t kParts = kLanes / kStep;

WALSHKDE_INLINE void load_line(const double* from, Reals* line) {
  WALSHKDE_UNROLL
  for (std::size_t part = 0; part < kParts; ++part) line[part] = load(from + part * kStep);
}

WALSHKDE_INLINE void add_line(const double* from, Reals* line) {
  WALSHKDE_UNROLL
  for (std::size_t part = 0; part < kParts; ++part) line[part] += load(from + part * kStep);
}

WALSHKDE_INLINE void store_line(double* to, const Reals* line) {
  WALSHKDE_UNROLL
  for (std::size_t part = 0; part < kParts; ++part) store(to + part * kStep, line[part]);
}

// The sums of all 16 subsets of four lines. Eight groups fill half of a 32 KiB L1 cache.
using SubsetSums = double[16][kLanes];
static_assert(kLanes == 16);

template <std::size_t kGroups>
static void add_subset_sums(const SubsetSums* sums, std::size_t groups, const std::uint32_t* slab,
                            std::size_t rows, double* out) {
  if constexpr (kGroups > 1) {
    if (groups < kGroups) return add_subset_sums<kGroups - 1>(sums, groups, slab, rows, out);
  }
  for (std::size_t row = 0; row < rows; ++row, out += kLanes) {
    // Each byte of these is 16 times a nibble, which one move extracts.
    std::uint32_t nibbles[2] = {slab[row] << 4U & 0xf0f0f0f0U, slab[row] & 0xf0f0f0f0U};
    asm("" : "+r"(nibbles[0]), "+r"(nibbles[1]));
    Reals line[kParts];
    WALSHKDE_UNROLL
    for (std::size_t group = 0; group < kGroups; ++group) {
      const double* subset =
          sums[0][0] + static_cast<std::uint8_t>(nibbles[group % 2] >> group / 2 * 8);
      // Keeps the address in one register: Intel cores split loads that add two.
      asm("" : "+r"(subset));
      if (group == 0) {
        load_line(subset, line);
      } else {
        add_line(subset + group * sizeof(SubsetSums) / sizeof(double), line);
      }
    }
    add_line(out, line);
    store_line(out, line);
  }
}

static void table_product(const double* table, std::size_t bits, const std::uint32_t* slab,
                          std::size_t rows, double* out) {
  alignas(64) SubsetSums sums[kSlabBits / 4];
  const std::size_t groups = (bits + 3) / 4;
  for (std::size_t group = 0; group < groups; ++group) {
    for (std::size_t lane = 0; lane < kLanes; lane += kStep) {
      Reals subsets[16] = {};
      WALSHKDE_UNROLL
      for (std::size_t bit = 0; bit < 4; ++bit) {
        const std::size_t index = 4 * group + bit;
        const Reals term = index < bits ? load(table + index * kLanes + lane) : Reals{};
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
  add_subset_sums<kSlabBits / 4>(sums, groups, slab, rows, out);
}

static void fill_lines(const double* line, const double* offsets, std::size_t rows, double* lines) {
  Reals base[kParts];
  load_line(line, base);
  for (std::size_t row = 0; row < rows; ++row, lines += kLanes) {
    const double offset = offsets[row];
    WALSHKDE_UNROLL
    for (std::size_t part = 0; part < kParts; ++part) {
      store(lines + part * kStep, base[part] + offset);
    }
  }
}

static std::size_t scatter_add(const double* line, RowList list, double* lines) {
  Reals term[kParts];
  load_line(line, term);
  const std::size_t first = list.first;
  const std::size_t end = list.end;
  const std::uint32_t* start = list.rows;
  const std::uint32_t* row = start;
  for (; *row < end; ++row) {
    double* target = lines + (*row - first) * kLanes;
    WALSHKDE_UNROLL
    for (std::size_t part = 0; part < kParts; ++part) {
      store(target + part * kStep, load(target + part * kStep) + term[part]);
    }
  }
  return static_cast<std::size_t>(row - start);
}

static std::size_t gather_add(const double* lines, RowList list, double* line) {
  Reals sum[kParts];
  load_line(line, sum);
  std::size_t i = 0;
  for (; list.rows[i] < list.end; ++i) add_line(lines + (list.rows[i] - list.first) * kLanes, sum);
  store_line(line, sum);
  return i;
}

static void log_sigmoid(double* lines, std::size_t rows, double* slopes) {
  for (std::size_t i = 0; i < rows * kLanes; i += kStep) {
    const Reals x = load(lines + i);
    const Reals small = exponential(maximum(-maximum(x, -x), splat(-700.0)));
    store(slopes + i, (x > 0 ? small : splat(1.0)) / (small + 1.0));
    store(lines + i, (x > 0 ? Reals{} : x) - log_one_plus(small));
  }
}

static void raise_peak(const double* lines, const double* log_weights, std::size_t rows,
                       double* peak) {
  Reals highest[kParts];
  load_line(peak, highest);
  for (std::size_t row = 0; row < rows; ++row, lines += kLanes) {
    WALSHKDE_UNROLL
    for (std::size_t part = 0; part < kParts; ++part) {
      highest[part] = maximum(highest[part], load(lines + part * kStep) + log_weights[row]);
    }
  }
  store_line(peak, highest);
}

static void exponentiate(double* lines, const double* log_weights, std::size_t rows,
                         const double* peak, double depth, double* sum) {
  const Reals floor = splat(-depth);
  Reals top[kParts];
  Reals total[kParts] = {};
  load_line(peak, top);
  for (std::size_t row = 0; row < rows; ++row, lines += kLanes) {
    Reals line[kParts];
    Reals highest = floor;
    WALSHKDE_UNROLL
    for (std::size_t part = 0; part < kParts; ++part) {
      line[part] = load(lines + part * kStep) + log_weights[row] - top[part];
      highest = maximum(highest, line[part]);
    }
    if (any_greater(highest, floor)) {
      WALSHKDE_UNROLL
      for (std::size_t part = 0; part < kParts; ++part) {
        line[part] = line[part] > floor ? exponential(line[part]) : Reals{};
        total[part] += line[part];
      }
    } else {
      for (Reals& part : line) part = Reals{};
    }
    store_line(lines, line);
  }
  add_line(sum, total);
  store_line(sum, total);
}

static void rescale(double* lines, std::size_t rows, const double* scale, double* row_sums,
                    double* lane_sums) {
  Reals factor[kParts];
  Reals total[kParts] = {};
  load_line(scale, factor);
  for (std::size_t row = 0; row < rows; ++row, lines += kLanes) {
    Reals across{};
    WALSHKDE_UNROLL
    for (std::size_t part = 0; part < kParts; ++part) {
      const Reals scaled = load(lines + part * kStep) * factor[part];
      store(lines + part * kStep, scaled);
      total[part] += scaled;
      across += scaled;
    }
    row_sums[row] += sum_lanes(across);
  }
  add_line(lane_sums, total);
  store_line(lane_sums, total);
}

static void sum_lines(const double* lines, std::size_t rows, double* row_sums) {
  for (std::size_t row = 0; row < rows; ++row, lines += kLanes) {
    Reals across = load(lines);
    WALSHKDE_UNROLL
    for (std::size_t part = 1; part < kParts; ++part) across += load(lines + part * kStep);
    row_sums[row] += sum_lanes(across);
  }
}

}  // namespace walshkde
