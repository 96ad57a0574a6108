#include "core/walsh/convolve.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <tuple>
#include <utility>
#include <vector>

#include "core/infra/log_sum_exp.hpp"

namespace walshkde {
namespace {

constexpr std::size_t kBlock = 16;

// out[i] is the largest of values[i], ..., values[i + window - 1].
std::vector<double> window_maxima(const double* values, std::size_t count, std::size_t window) {
  std::vector<double> out(count);
  for (std::size_t i = 0; i < count; ++i) {
    out[i] = *std::max_element(values + i, values + std::min(count, i + window));
  }
  return out;
}

// z differs from x in i of the d columns where x and y differ, and in j of the others. It is then
// i + j from x and d - i + j from y. Blocks of (i, j) are skipped where a bound allows.
class RadialProduct {
 public:
  RadialProduct(Profile a, Profile b, std::size_t n)
      : a_(a),
        b_(b),
        n_(n),
        a_bounds_(window_maxima(a.logs, n + 1, 2 * kBlock - 1)),
        b_bounds_(window_maxima(b.logs, n + 1, 2 * kBlock - 1)),
        log_factorials_(n + 1) {
    for (std::size_t k = 2; k <= n; ++k) {
      log_factorials_[k] = log_factorials_[k - 1] + std::log(static_cast<long double>(k));
    }
  }

  [[nodiscard]] std::pair<double, double> at(std::size_t d) const {
    const std::vector<double> ways_i = log_binomials(d);
    const std::vector<double> ways_j = log_binomials(n_ - d);
    const auto i_bounds = window_maxima(ways_i.data(), ways_i.size(), kBlock);
    const auto j_bounds = window_maxima(ways_j.data(), ways_j.size(), kBlock);
    const auto term = [&](std::size_t i, std::size_t j) {
      return ways_i[i] + ways_j[j] + a_.logs[i + j] + b_.logs[d - i + j];
    };
    double peak = std::numeric_limits<double>::lowest();
    for_each_block(d, [&](Range i, Range j) { peak = std::max(peak, term(i.begin, j.begin)); });
    const double depth = negligible_depth((d + 1) * (n_ - d + 1));
    double sum = 0;
    for_each_block(d, [&](Range is, Range js) {
      const double bound = i_bounds[is.begin] + j_bounds[js.begin] +
                           a_bounds_[is.begin + js.begin] + b_bounds_[d + 1 - is.end + js.begin];
      if (bound - peak < -depth) return;
      for (std::size_t i = is.begin; i < is.end; ++i) {
        for (std::size_t j = js.begin; j < js.end; ++j) {
          const double value = term(i, j);
          if (value - peak < -depth) continue;
          if (value > peak) sum *= std::exp(std::exchange(peak, value) - value);
          sum += a_.signs[i + j] * b_.signs[d - i + j] * std::exp(value - peak);
        }
      }
    });
    return {sum == 0 ? 0 : std::copysign(1.0, sum), peak + std::log(std::abs(sum))};
  }

 private:
  [[nodiscard]] std::vector<double> log_binomials(std::size_t m) const {
    std::vector<double> out(m + 1);
    for (std::size_t k = 0; k <= m; ++k) {
      out[k] =
          static_cast<double>(log_factorials_[m] - log_factorials_[k] - log_factorials_[m - k]);
    }
    return out;
  }

  template <class Visit>
  void for_each_block(std::size_t d, Visit visit) const {
    for (std::size_t i = 0; i <= d; i += kBlock) {
      for (std::size_t j = 0; j <= n_ - d; j += kBlock) {
        visit(Range{i, std::min(d + 1, i + kBlock)}, Range{j, std::min(n_ - d + 1, j + kBlock)});
      }
    }
  }

  Profile a_;
  Profile b_;
  std::size_t n_;
  std::vector<double> a_bounds_;
  std::vector<double> b_bounds_;
  std::vector<long double> log_factorials_;
};

}  // namespace

void xor_sums(const double* cube, WeightedCells sources, const std::int64_t* cells,
              std::size_t count, double* out, const Job& job) {
  parallel_for(job, count, 6.0 * static_cast<double>(sources.count), [&](std::size_t i) {
    double sum = 0;
    for (std::size_t k = 0; k < sources.count; ++k) {
      const auto difference =
          static_cast<std::size_t>(cells[i]) ^ static_cast<std::size_t>(sources.cells[k]);
      if (difference != 0) sum += sources.weights[k] * cube[difference];
    }
    out[i] = sum;
  });
}

void radial_product(Profile a, Profile b, std::size_t n, const std::int64_t* distances,
                    std::size_t count, double* signs, double* logs, const Job& job) {
  const RadialProduct product(a, b, n);
  parallel_for(job, count, 1000.0 * static_cast<double>(n),
               [&](std::size_t i) { std::tie(signs[i], logs[i]) = product.at(distances[i]); });
}

}  // namespace walshkde
