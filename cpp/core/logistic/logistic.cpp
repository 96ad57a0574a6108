#include "core/logistic/logistic.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <utility>

#include "core/backend/dispatch.hpp"

namespace walshkde {
namespace {

constexpr std::size_t kMostNewtonSteps = 50;
constexpr std::size_t kMostSweeps = 200;
// Keeps a Newton step bounded where the model is all but certain.
constexpr double kLeastVariance = 1e-6;

// Solves matrix * x = vector in place, by Gaussian elimination. The matrix is positive definite.
void solve_in_place(std::vector<double> matrix, std::vector<double>& vector) {
  const std::size_t size = vector.size();
  for (std::size_t k = 0; k < size; ++k) {
    for (std::size_t i = k + 1; i < size; ++i) {
      const double factor = matrix[i * size + k] / matrix[k * size + k];
      for (std::size_t j = k; j < size; ++j) matrix[i * size + j] -= factor * matrix[k * size + j];
      vector[i] -= factor * vector[k];
    }
  }
  for (std::size_t k = size; k-- > 0;) {
    for (std::size_t j = k + 1; j < size; ++j) vector[k] -= matrix[k * size + j] * vector[j];
    vector[k] /= matrix[k * size + k];
  }
}

struct Active {
  std::uint32_t column;
  double value = 0;
  // Its value before this Newton step, and the sums of variance * column and variance * column^2.
  double before = 0;
  double mass = 0;
  double square = 0;
};

// One thread's working arrays, for one target after another.
class Solver {
 public:
  Solver(const Design& design, const Targets& targets, const Path& path, Scheduler::Worker& worker)
      : design_(design),
        targets_(targets),
        path_(path),
        worker_(worker),
        simd_(backend().columns),
        words_(design.words()),
        padded_(64 * words_),
        dense_(1 + targets.real_count),
        signs_(padded_),
        weights_(padded_),
        held_weights_(padded_),
        margins_(padded_),
        misses_(padded_),
        features_(dense_ * padded_),
        scaled_features_(features_.size()),
        log_odds_(padded_),
        moves_(padded_),
        residuals_(padded_),
        is_active_(design.width()) {}

  void solve(std::size_t target, Solution* solutions) {
    load(target);
    for (std::size_t step = 0; step < path_.steps; ++step) {
      l1_ = path_.penalties[3 * step];
      l2_ = path_.penalties[3 * step + 1];
      relaxation_ = path_.penalties[3 * step + 2];
      if (step == 0 || !active_.empty()) descend();
      if (step == 0) screen(target);
      for (std::size_t round = 0; round < path_.most_rounds && activate(); ++round) descend();
      Solution& solution = solutions[step];
      solution.real_coefficients = reals_;
      for (const Active& entry : active_) {
        if (entry.value == 0) continue;
        solution.columns.push_back(static_cast<std::int32_t>(entry.column));
        solution.coefficients.push_back(entry.value);
      }
      solution.held_out_loss =
          -std::inner_product(margins_.begin(), margins_.end(), held_weights_.begin(), 0.0);
    }
  }

 private:
  float* feature(std::size_t number) { return &features_[number * padded_]; }
  // The feature times each row's variance. The first is therefore the variances.
  float* scaled(std::size_t number) { return &scaled_features_[number * padded_]; }

  void load(std::size_t target) {
    const auto is_set = [&](BitView bits, std::size_t row) {
      return bits.rows > 0 && test_bit(bits.row(target), row);
    };
    const std::size_t rows = design_.rows();
    for (std::size_t row = 0; row < rows; ++row) {
      const double weight = is_set(targets_.skipped, row) ? 0 : targets_.weights[row];
      signs_[row] = is_set(targets_.values, row) ? 1 : -1;
      held_weights_[row] = is_set(targets_.held_out, row) ? weight : 0;
      weights_[row] = weight - held_weights_[row];
    }
    std::fill_n(feature(0), rows, 1.0F);
    for (std::size_t k = 1; k < dense_; ++k) {
      std::copy_n(targets_.reals + (target * targets_.real_count + k - 1) * rows, rows, feature(k));
    }
    centres_ = targets_.centres + target * dense_;
    reals_.assign(centres_, centres_ + dense_);
    for (const Active& entry : active_) is_active_[entry.column] = false;
    active_.clear();
    std::fill(log_odds_.begin(), log_odds_.end(), 0.0F);
    for (std::size_t k = 0; k < dense_; ++k) {
      simd_.add_scaled(static_cast<float>(reals_[k]), feature(k), words_, log_odds_.data());
    }
    loss_ = evaluate();
  }

  // The log loss at log_odds_. Leaves the residuals and the variances there.
  double evaluate() {
    for (std::size_t row = 0; row < padded_; ++row) margins_[row] = signs_[row] * log_odds_[row];
    backend().log_sigmoid(margins_.data(), padded_ / kLanes, misses_.data());
    float* variances = scaled(0);
    for (std::size_t row = 0; row < padded_; ++row) {
      const double miss = misses_[row];
      residuals_[row] = static_cast<float>(weights_[row] * signs_[row] * miss);
      variances[row] = static_cast<float>(weights_[row] * (miss * (1 - miss) + kLeastVariance));
    }
    std::array<double, 4> sums{};
    for (std::size_t row = 0; row < padded_; row += 4) {
      for (std::size_t k = 0; k < 4; ++k) sums[k] -= weights_[row + k] * margins_[row + k];
    }
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
  }

  [[nodiscard]] double penalty() const {
    double sum = 0;
    for (const Active& entry : active_) {
      const double size = std::abs(entry.value);
      sum += l1_ * (relaxation_ == 0 ? size : std::log1p(relaxation_ * size) / relaxation_);
      sum += l2_ * size * size / 2;
    }
    for (std::size_t k = 0; k < dense_; ++k)
      sum += targets_.ridges[k] * std::pow(reals_[k] - centres_[k], 2) / 2;
    return sum;
  }

  void screen(std::size_t target) {
    const auto first = static_cast<std::size_t>(targets_.excluded[2 * target]);
    const auto end = static_cast<std::size_t>(targets_.excluded[2 * target + 1]);
    candidates_.clear();
    for (std::size_t j = 0; j < design_.width() && path_.most_candidates > 0; ++j) {
      if (j % 4096 == 0) worker_.checkpoint();
      if (j >= first && j < end) continue;
      candidates_.emplace_back(-std::abs(design_.dot(j, residuals_.data())), j);
    }
    const auto kept =
        static_cast<std::ptrdiff_t>(std::min(candidates_.size(), path_.most_candidates));
    std::nth_element(candidates_.begin(), candidates_.begin() + kept, candidates_.end());
    candidates_.resize(static_cast<std::size_t>(kept));
    std::sort(candidates_.begin(), candidates_.end());
  }

  // Adds the candidates whose slope exceeds l1, and says whether there were any.
  bool activate() {
    const auto is_idle = [&](const Active& entry) {
      return !(is_active_[entry.column] = entry.value != 0);
    };
    active_.erase(std::remove_if(active_.begin(), active_.end(), is_idle), active_.end());
    const std::size_t before = active_.size();
    worker_.checkpoint();
    for (const auto& [first_slope, j] : candidates_) {
      if (!is_active_[j] && std::abs(design_.dot(j, residuals_.data())) > l1_ + path_.tolerance) {
        is_active_[j] = true;
        active_.push_back({j});
      }
    }
    return active_.size() > before;
  }

  // Newton's method on the active set.
  void descend() {
    double objective = loss_ + penalty();
    for (std::size_t step = 0; step < kMostNewtonSteps; ++step) {
      const std::vector<double> before = reals_;
      minimize_quadratic();
      std::fill(moves_.begin(), moves_.end(), 0.0F);
      for (std::size_t k = 0; k < dense_; ++k) {
        simd_.add_scaled(static_cast<float>(reals_[k] - before[k]), feature(k), words_,
                         moves_.data());
      }
      for (const Active& entry : active_) {
        if (entry.value == entry.before) continue;
        design_.add_scaled(entry.column, static_cast<float>(entry.value - entry.before), feature(0),
                           moves_.data());
      }
      simd_.add_scaled(1, moves_.data(), words_, log_odds_.data());
      // Steps back by halves for as long as the objective has risen.
      for (int halvings = 1;
           (loss_ = evaluate()) + penalty() > objective + path_.tolerance / 4 && halvings < 20;
           ++halvings) {
        simd_.add_scaled(-std::ldexp(1.0F, -halvings), moves_.data(), words_, log_odds_.data());
        for (std::size_t k = 0; k < dense_; ++k) reals_[k] = (reals_[k] + before[k]) / 2;
        for (Active& entry : active_) entry.value = (entry.value + entry.before) / 2;
      }
      const double previous = std::exchange(objective, loss_ + penalty());
      if (previous - objective < path_.tolerance) return;
    }
  }

  // Coordinate descent on the quadratic model. The residuals follow the model.
  void minimize_quadratic() {
    const float* variances = scaled(0);
    std::vector<double> curvature(dense_ * dense_);
    for (std::size_t k = 0; k < dense_; ++k) {
      for (std::size_t row = 0; k > 0 && row < padded_; ++row)
        scaled(k)[row] = variances[row] * feature(k)[row];
      for (std::size_t i = 0; i <= k; ++i) {
        curvature[k * dense_ + i] = curvature[i * dense_ + k] =
            simd_.dot(scaled(k), feature(i), words_);
      }
      // Features can be collinear to within single precision.
      curvature[k * dense_ + k] += 1e-5 * curvature[k * dense_ + k] + targets_.ridges[k] + 1e-12;
    }
    for (Active& entry : active_) {
      entry.before = entry.value;
      entry.mass = design_.dot(entry.column, variances);
      entry.square = design_.squared_dot(entry.column, variances, entry.mass);
    }
    double total = 0;
    for (std::size_t sweep = 0; sweep < kMostSweeps; ++sweep) {
      worker_.checkpoint();
      const double gain = move_reals(curvature) + move_columns(curvature[0]);
      // The model itself is rough while steps are long, so it need not be solved far.
      total += gain;
      if (active_.empty() || gain < std::max(path_.tolerance / 4, total / 100)) return;
    }
  }

  // All at once, since they may be strongly correlated. Returns the model's gain.
  double move_reals(const std::vector<double>& curvature) {
    std::vector<double> slopes(dense_);
    for (std::size_t k = 0; k < dense_; ++k) {
      slopes[k] = simd_.dot(feature(k), residuals_.data(), words_) -
                  targets_.ridges[k] * (reals_[k] - centres_[k]);
    }
    std::vector<double> steps = slopes;
    solve_in_place(curvature, steps);
    for (std::size_t k = 0; k < dense_; ++k) {
      reals_[k] += steps[k];
      simd_.add_scaled(static_cast<float>(-steps[k]), scaled(k), words_, residuals_.data());
    }
    return std::inner_product(slopes.begin(), slopes.end(), steps.begin(), 0.0) / 2;
  }

  // Each column moves together with the intercept, which is as if it were centred. The intercept's
  // effect on the residuals waits until the end, so that a rare column touches only its own rows.
  double move_columns(double intercept_curvature) {
    double gain = 0;
    double shift = 0;
    for (Active& entry : active_) {
      const double slope = design_.dot(entry.column, residuals_.data()) - shift * entry.mass;
      const double curvature =
          std::max(entry.square - entry.mass * entry.mass / intercept_curvature, 0.0) +
          1e-5 * entry.square + 1e-12;
      const double unpenalized = slope + curvature * entry.value;
      // The relaxed penalty is concave, so its tangent bounds it from above.
      const double threshold = l1_ / (1 + relaxation_ * std::abs(entry.before));
      const double value =
          std::copysign(std::max(std::abs(unpenalized) - threshold, 0.0), unpenalized) /
          (curvature + l2_);
      const double step = value - std::exchange(entry.value, value);
      if (step == 0) continue;
      design_.add_scaled(entry.column, static_cast<float>(-step), scaled(0), residuals_.data());
      shift -= step * entry.mass / intercept_curvature;
      gain += (curvature + l2_) * step * step / 2;
    }
    reals_[0] += shift;
    simd_.add_scaled(static_cast<float>(-shift), scaled(0), words_, residuals_.data());
    return gain;
  }

  const Design& design_;
  const Targets& targets_;
  const Path& path_;
  Scheduler::Worker& worker_;
  const ColumnProducts& simd_;
  std::size_t words_;
  std::size_t padded_;
  // The intercept and the real features.
  std::size_t dense_;
  // For each row: +1 or -1; its weights; and after evaluate(), the log chance of its value and the
  // chance of the other.
  Buffer<double> signs_, weights_, held_weights_, margins_, misses_;
  Buffer<float> features_, scaled_features_, log_odds_, moves_, residuals_;
  // Each with the negative size of its slope when it was screened.
  std::vector<std::pair<double, std::uint32_t>> candidates_;
  std::vector<bool> is_active_;
  std::vector<Active> active_;
  std::vector<double> reals_;
  const double* centres_ = nullptr;
  double l1_ = 0;
  double l2_ = 0;
  double relaxation_ = 0;
  double loss_ = 0;
};

}  // namespace

std::vector<Solution> solve_logistic(const Design& design, const Targets& targets, const Path& path,
                                     const Job& job) {
  std::vector<Solution> solutions(targets.values.rows * path.steps);
  const double cost = static_cast<double>(path.steps) *
                      (2 * design.cycles() + 100.0 * static_cast<double>(design.rows()));
  Scheduler(job, targets.values.rows, cost).run([&](Scheduler::Worker& worker) {
    Solver solver(design, targets, path, worker);
    while (const auto range = worker.next()) {
      for (std::size_t target = range->begin; target < range->end; ++target) {
        solver.solve(target, &solutions[target * path.steps]);
      }
    }
  });
  return solutions;
}

}  // namespace walshkde
