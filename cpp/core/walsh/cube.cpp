#include "core/walsh/cube.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "core/infra/buffer.hpp"

namespace walshkde {
namespace {

constexpr std::size_t kBlockPairs = 4096;

// Weight that has stayed in its cell through the columns smoothed so far, and weight that moved.
struct Mass {
  double stayed;
  double moved;
};
using Cube = std::vector<Mass>;

// Calls visit(block, low, high) for each pair of cells that differ in `column` alone.
template <class Visit>
void for_each_pair(std::size_t cells, std::size_t column, const Job& job, Visit visit) {
  const std::size_t bit = std::size_t{1} << column;
  parallel_for(job, divide_up(cells / 2, kBlockPairs), 8.0 * kBlockPairs, [&](std::size_t block) {
    const std::size_t end = std::min(cells / 2, (block + 1) * kBlockPairs);
    for (std::size_t pair = block * kBlockPairs; pair < end; ++pair) {
      const std::size_t low = pair + (pair & ~(bit - 1));
      visit(block, low, low + bit);
    }
  });
}

void smooth(ProductKernel kernel, Range columns, Cube& cube, const Job& job) {
  for (std::size_t column = columns.begin; column < columns.end; ++column) {
    const double* f = kernel.factors + 4 * column;
    for_each_pair(cube.size(), column, job,
                  [&, stay0 = f[0], to0 = f[1], to1 = f[2], stay1 = f[3]](
                      std::size_t /*block*/, std::size_t low, std::size_t high) {
                    const Mass a = cube[low];
                    const Mass b = cube[high];
                    cube[low] = {stay0 * a.stayed, stay0 * a.moved + to0 * (b.stayed + b.moved)};
                    cube[high] = {stay1 * b.stayed, stay1 * b.moved + to1 * (a.stayed + a.moved)};
                  });
  }
}

Cube to_cube(ProductKernel kernel, const double* weights) {
  Cube cube(std::size_t{1} << kernel.columns);
  for (std::size_t cell = 0; cell < cube.size(); ++cell) cube[cell] = {weights[cell], 0};
  return cube;
}

// `cube` is smoothed in every column outside `columns`. Halving them keeps log n cubes alive and
// takes n log n passes, where one cube for each column would take n or n^2.
void count(ProductKernel kernel, Range columns, Cube cube, const double* upstream, double* counts,
           const Job& job) {
  if (columns.end - columns.begin > 1) {
    const std::size_t middle = (columns.begin + columns.end) / 2;
    Cube copy(cube);
    smooth(kernel, {middle, columns.end}, copy, job);
    count(kernel, {columns.begin, middle}, std::move(copy), upstream, counts, job);
    smooth(kernel, {columns.begin, middle}, cube, job);
    return count(kernel, {middle, columns.end}, std::move(cube), upstream, counts, job);
  }
  struct alignas(64) Sums {
    std::array<double, 4> of{};
  };
  std::vector<Sums> blocks(divide_up(cube.size() / 2, kBlockPairs));
  for_each_pair(cube.size(), columns.begin, job,
                [&](std::size_t block, std::size_t low, std::size_t high) {
                  auto& sums = blocks[block].of;
                  sums[0] += upstream[low] * cube[low].moved;
                  sums[1] += upstream[low] * (cube[high].stayed + cube[high].moved);
                  sums[2] += upstream[high] * (cube[low].stayed + cube[low].moved);
                  sums[3] += upstream[high] * cube[high].moved;
                });
  for (std::size_t i = 0; i < 4; ++i) {
    double total = 0;
    for (const Sums& block : blocks) total += block.of[i];
    counts[4 * columns.begin + i] = total * kernel.factors[4 * columns.begin + i];
  }
}

// `ones` points past the entry of the highest gap.
double sum_subcube(const double* corner, std::uint64_t gaps, double* ones) {
  if (gaps == 0) return *corner;
  const std::uint64_t highest = std::uint64_t{1}
                                << static_cast<unsigned>(63 - __builtin_clzll(gaps));
  const double set = sum_subcube(corner + highest, gaps ^ highest, ones - 1);
  ones[-1] += set;
  return set + sum_subcube(corner, gaps ^ highest, ones - 1);
}

}  // namespace

std::vector<double> sum_out(const double* cube, const std::int64_t* cells, const std::int64_t* gaps,
                            std::size_t count, double* totals, const Job& job) {
  std::vector<std::size_t> ends(count + 1);
  int most = 0;
  for (std::size_t i = 0; i < count; ++i) {
    ends[i + 1] = ends[i] + __builtin_popcountll(gaps[i]);
    most = std::max(most, __builtin_popcountll(gaps[i]));
  }
  std::vector<double> ones(ends.back());
  parallel_for(job, count, std::ldexp(10.0, most), [&](std::size_t i) {
    const auto open = static_cast<std::uint64_t>(gaps[i]);
    totals[i] = sum_subcube(cube + (static_cast<std::uint64_t>(cells[i]) & ~open), open,
                            ones.data() + ends[i + 1]);
  });
  return ones;
}

void smooth_others(ProductKernel kernel, const double* weights, double* out, const Job& job) {
  Cube cube = to_cube(kernel, weights);
  smooth(kernel, {0, kernel.columns}, cube, job);
  std::transform(cube.begin(), cube.end(), out, [](Mass mass) { return mass.moved; });
}

void count_others(ProductKernel kernel, const double* weights, const double* upstream,
                  double* counts, const Job& job) {
  count(kernel, {0, kernel.columns}, to_cube(kernel, weights), upstream, counts, job);
}

}  // namespace walshkde
