// The core against plain loops, without Python: for sanitizers and for emulated CPUs.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <numeric>
#include <random>
#include <stdexcept>
#include <string>
#include <vector>

#include "core/backend/dispatch.hpp"
#include "core/bits/pack.hpp"
#include "core/chain/chain.hpp"
#include "core/hamming/histogram.hpp"
#include "core/hamming/scan.hpp"
#include "core/hamming/screen.hpp"
#include "core/logistic/logistic.hpp"
#include "core/pairwise/nearest.hpp"
#include "core/pairwise/pair_sums.hpp"
#include "core/pairwise/symmetric_sums.hpp"
#include "core/text/cells.hpp"
#include "core/trees/chow_liu.hpp"
#include "core/trees/message_passing.hpp"
#include "core/walsh/cube.hpp"
#include "core/walsh/interactions.hpp"
#include "core/walsh/terms.hpp"
#include "core/walsh/transform.hpp"
#include "simd/cpu.hpp"

namespace {

using namespace walshkde;
using Numbers = std::vector<double>;
using Indices = std::vector<std::int64_t>;

const Job kJob{3, [](double /*done*/) {}};
std::mt19937_64 random_bits(1);

double uniform() { return std::uniform_real_distribution<>()(random_bits); }

void expect_close(double found, double expected) {
  if (std::abs(found - expected) <= 1e-10 * (1 + std::abs(expected))) return;
  throw std::runtime_error(std::to_string(found) + " is not " + std::to_string(expected));
}

// Columns run from rare to common, and each row is a noisy copy of its neighbour.
struct Data {
  Data(std::size_t count, std::size_t width)
      : rows(count), n(width), cells(rows * n), words(rows * divide_up(n, 64)), own(rows) {
    for (std::size_t i = 0; i < cells.size(); ++i) {
      const bool copied = i / n % 2 == 1 && uniform() < 0.9;
      cells[i] = copied ? cells[i - n] : uniform() < 0.6 * (i % n + 1.0) / n;
    }
    std::vector<std::uint8_t> seen(rows);
    const auto* bytes = reinterpret_cast<const char*>(cells.data());
    pack_dense<std::uint8_t>({bytes, rows, n, static_cast<std::ptrdiff_t>(n), 1}, {}, words.data(),
                             seen.data(), kJob);
    std::iota(own.begin(), own.end(), 0);
  }
  [[nodiscard]] BitView view() const { return {words.data(), rows, n}; }
  [[nodiscard]] int at(std::size_t row, std::size_t column) const {
    return cells[row * n + column];
  }

  std::size_t rows;
  std::size_t n;
  std::vector<std::uint8_t> cells;
  std::vector<std::uint64_t> words;
  Indices own;
};

template <class T>
void check_transform() {
  for (std::size_t length = 1; length <= 1U << 19U; length *= length < 4096 ? 2 : 128) {
    for (const std::size_t inner : {1, 2, 3}) {
      std::vector<T> data(length * inner + 1);
      for (T& value : data) value = static_cast<T>(random_bits() % 5) - 2;
      std::vector<T> expected(data);
      for (std::size_t half = inner; half < length * inner; half *= 2) {
        for (std::size_t start = 1; start < data.size(); start += 2 * half) {
          for (T* low = &expected[start]; low < &expected[start] + half; ++low) {
            low[half] = *low - low[half];
            *low += *low - low[half];
          }
        }
      }
      walsh_transform(data.data() + 1, 1, length, inner, kJob);
      expect_close(data == expected, 1);
    }
  }
}

// Leave-one-out sums of exp(-weighted distance) by the engine, by screening and by histograms.
void check_pairs(std::size_t rows, std::size_t n) {
  const Data data(rows, n);
  Numbers costs(n), expected(rows), mismatches(n), plain(rows);
  std::vector<BilinearEntry> entries;
  for (std::int32_t j = 0; j < static_cast<std::int32_t>(n); ++j) {
    costs[j] = 0.2 + 2.0 * j / n;
    entries.push_back({j, -1, -costs[j]});
    entries.push_back({-1, j, -costs[j]});
    entries.push_back({j, j, 2 * costs[j]});
  }
  for (std::size_t i = 0; i < rows; ++i) {
    Numbers sums(n);
    for (std::size_t k = 0; k < rows; ++k) {
      double cost = 0;
      int distance = 0;
      for (std::size_t j = 0; j < n; ++j) {
        cost += costs[j] * (data.at(i, j) ^ data.at(k, j));
        distance += data.at(i, j) ^ data.at(k, j);
      }
      const double term = k == i ? 0 : std::exp(-cost);
      expected[i] += term;
      plain[i] += k == i ? 0 : std::ldexp(1.0, -distance);
      for (std::size_t j = 0; j < n; ++j) sums[j] += term * (data.at(i, j) ^ data.at(k, j));
    }
    for (std::size_t j = 0; j < n; ++j) mismatches[j] += sums[j] / expected[i];
  }

  const Numbers zeros(rows), ones(rows, 1), nothing(rows, -HUGE_VAL);
  const Pairing pairing{zeros.data(), data.own.data(), nothing.data(), ones.data()};
  const auto reference = std::make_shared<const ReferenceIndex>(data.view(), kJob);
  Numbers logs(rows), moments(3 * n), means(rows);
  const auto expect_logs = [&](const Numbers& sums) {
    for (std::size_t i = 0; i < rows; ++i) expect_close(logs[i], std::log(sums[i]));
  };
  pair_sums({BilinearForm(reference, n, entries), nullptr}, data.view(), pairing, logs.data(),
            moments.data(), kJob);
  expect_logs(expected);
  for (std::size_t j = 0; j < n; ++j) {
    expect_close(moments[3 * j] + moments[3 * j + 1] - 2 * moments[3 * j + 2], mismatches[j]);
  }
  symmetric_sums({BilinearForm(reference, n, entries), nullptr}, data.view(), pairing, 0,
                 logs.data(), kJob);
  expect_logs(expected);
  for (const bool symmetric : {false, true}) {
    Screen(data.view(), costs.data(), kJob)
        .sums(data.view(), pairing, symmetric, logs.data(), moments.data(), kJob);
    expect_logs(expected);
    for (std::size_t j = 0; j < n; ++j) expect_close(moments[j], mismatches[j]);
  }
  for (const Histograms& bins :
       {scan_histograms(data.view(), data.view(), ones.data(), data.own.data(), kJob),
        product_histograms(reference, data.view(), ones.data(), data.own.data(), kJob)}) {
    geometric_sums(bins, 0.5, logs.data(), means.data(), kJob);
    expect_logs(plain);
  }
}

// The weighted scan never overstates a distance, in any order of costs, and is close if they
// ascend.
void check_bounds(std::size_t n, bool ascending) {
  Data data(20, n);
  for (std::size_t j = 0; j < n; ++j) set_bit(data.words.data(), j);
  Numbers costs(n);
  for (double& cost : costs) cost = 30 * std::pow(uniform(), 8);
  if (ascending) std::sort(costs.begin(), costs.end());
  const Scanner scanner(data.view(), Quantization(costs.data(), n), kJob);
  const double most_slack =
      ascending ? 30 * (32 + n / 250.0) + 8 * scanner.quantization().unit : HUGE_VAL;
  const auto take = [&](DistanceRun run) {
    for (std::size_t i = 0; i < run.count; ++i) {
      double slack = (scanner.quantization().bias - run.distances[i]) * scanner.quantization().unit;
      for (std::size_t j = 0; j < n; ++j) {
        slack += costs[j] * (test_bit(data.view().row(run.query), j) !=
                             test_bit(data.view().row(run.first + i), j));
      }
      expect_close(std::clamp(slack, 0.0, most_slack), slack);
    }
  };
  scanner.scan(data.view(), true, take, [](Range /*panel*/, const Job& /*job*/) {}, kJob);
}

void check_cube() {
  constexpr std::size_t kColumns = 18;
  Numbers factors, weights(1U << kColumns), out(weights.size());
  for (std::size_t j = 0; j < kColumns; ++j)
    factors.insert(factors.end(), {0.75, 0.25, 0.25, 0.75});
  weights[5] = 1;
  smooth_others({factors.data(), kColumns}, weights.data(), out.data(), kJob);
  for (std::size_t cell = 6; cell < out.size(); cell += 97) {
    expect_close(out[cell] * std::pow(3, __builtin_popcountll(cell ^ 5U)),
                 std::pow(0.75, kColumns));
  }
}

// Column 70 is made the XOR of columns 68 and 69, which the searches must find.
void check_searches() {
  Data data(2001, 71);
  for (std::size_t i = 0; i < data.rows; ++i) {
    std::uint64_t& word = data.words[2 * i + 1];
    word = (word & ~64ULL) | (word >> 4U ^ word >> 5U) % 2 << 6U;
  }
  std::vector<std::uint64_t> words(data.n * divide_up(data.rows, 64));
  transpose(data.view(), words.data(), kJob);
  const BitView columns{words.data(), data.n, data.rows};
  const Ranked term = strongest_terms(columns, nullptr, 3, 0, 1, kJob).best().at(0);
  expect_close(term.term == Term{68, 69, 70}, 1);
  const Numbers ones(data.rows, 1);
  double moment = 0;
  sum_over_rows(columns, {term.term.data(), 1, 3}, ones.data(), &moment, kJob);
  expect_close(moment, 2001);
  Numbers best(70);
  Ranking found = strongest_interactions({words.data(), 70, data.rows},
                                         {columns.row(70), 1, data.rows}, 2, 1, best.data(), kJob);
  expect_close(found.best().at(0).term == Term{68, 69, 0, -1}, 1);
  Indices parents(2 * data.n);
  grow_forest(data.view(), 1, true, parents.data(), kJob);
  expect_close(std::max({parents[2 * 68 + 1], parents[2 * 69 + 1], parents[2 * 70 + 1]}) >= 68, 1);
}

// A chain in which each column copies the one before with chance 3/4; only the first is known.
void check_messages() {
  constexpr std::size_t kColumns = 40;
  const Data data(203, kColumns);
  Indices order(kColumns), parents(2 * kColumns, -1);
  Numbers probability_tables;
  for (std::int64_t j = 0; j < static_cast<std::int64_t>(kColumns); ++j) {
    order[j] = j;
    parents[2 * j] = j - 1;
    for (int entry = 0; entry < 32; ++entry)
      probability_tables.push_back(entry / 4 % 2 == entry / 8 % 2 ? 0.75 : 0.25);
  }
  const std::vector<std::uint64_t> bits(50, 1), gaps(50, (1ULL << kColumns) - 2);
  const Numbers zeros(data.rows);
  Numbers logs(50);
  std::vector<std::uint64_t> columns(kColumns * divide_up(data.rows, 64));
  transpose(data.view(), columns.data(), kJob);
  // The tables ignore the reference row, so the constant can stand for each of its features.
  const std::vector<std::int32_t> features(kCodes * kColumns, -1);
  const GapProblem problem{{order.data(), parents.data(), probability_tables.data()},
                           {{columns.data(), kColumns, data.rows},
                            std::make_shared<ReferenceIndex>(data.view(), kJob),
                            features.data()},
                           {bits.data(), 50, kColumns},
                           {gaps.data(), 50, kColumns},
                           {zeros.data(), nullptr, nullptr, nullptr}};
  // With these numbers every draw copies the column before.
  const Numbers uniforms(50 * kColumns, 0.5);
  std::vector<std::uint8_t> drawn(50 * kColumns);
  tree_gap_draws(problem, 1, uniforms.data(), logs.data(), drawn.data(), kJob);
  for (const std::uint8_t cell : drawn) expect_close(cell, 1);
  const Numbers chances = tree_gap_sums(problem, true, logs.data(), kJob);
  expect_close(logs.back(), std::log(0.25 * 203));
  for (std::size_t i = 0; i < chances.size(); ++i) {
    expect_close(chances[i], 0.5 + std::pow(0.5, 2 + i % (kColumns - 1)));
  }
}

// At a ridge regression's optimum, each column's slope balances its penalty.
void check_logistic(std::size_t rows) {
  constexpr std::size_t kColumns = 9;
  const Data data(rows, kColumns);
  std::vector<std::uint64_t> words(kColumns * divide_up(rows, 64));
  transpose(data.view(), words.data(), kJob);
  const BitView columns{words.data(), kColumns, rows}, none{nullptr, 0, rows};
  const Numbers weights(rows, 1), zeros(kColumns), ridge{1}, penalties{0, 1, 0};
  Indices excluded;
  for (std::int64_t j = 0; j < 9; ++j) excluded.insert(excluded.end(), {j, j + 1});
  const auto found = solve_logistic(Design(columns, none, zeros.data()),
                                    {columns, none, none, weights.data(), nullptr, 0, zeros.data(),
                                     ridge.data(), excluded.data()},
                                    {penalties.data(), 1, 1e-9, kColumns, 10}, kJob);
  const Solution& last = found.back();
  Numbers slopes = last.coefficients;
  for (std::size_t row = 0; row < rows; ++row) {
    double odds = last.real_coefficients[0];
    for (std::size_t i = 0; i < slopes.size(); ++i)
      odds += last.coefficients[i] * data.at(row, last.columns[i]);
    const double residual = data.at(row, kColumns - 1) - 1 / (1 + std::exp(-odds));
    for (std::size_t i = 0; i < slopes.size(); ++i)
      slopes[i] -= residual * data.at(row, last.columns[i]);
  }
  if (slopes.empty()) throw std::runtime_error("the regression has no terms");
  for (const double slope : slopes) expect_close(std::round(slope * 10), 0);
}

// The chances of all rows sum to 1, and uniforms of 0 draw only ones.
void check_chain(std::size_t rows) {
  constexpr std::size_t kColumns = 5;
  const Data data(rows, kColumns);
  std::vector<std::uint64_t> words(kColumns * divide_up(rows, 64)), cube(1U << kColumns);
  transpose(data.view(), words.data(), kJob);
  std::iota(cube.begin(), cube.end(), 0);
  const std::vector<std::uint8_t> ordered(kColumns);
  const Numbers weights(rows, 1), kernels{0.1, 0.3, 0.6, 0.9, 0, 1, 0, 1, 1, 0.5, 1, 1};
  Numbers masses, likeness, coefficients(kColumns * kChainCoefficients), logs(cube.size());
  for (std::size_t j = 0; j < kColumns; ++j) {
    masses.insert(masses.end(), {1.0 + j, 3});
    likeness.insert(likeness.end(), {1, 2, 0, 1, 0, 2});
  }
  std::generate(coefficients.begin(), coefficients.end(), [] { return uniform() - 0.5; });
  const Indices order{3, 0, 4, 1, 2};
  const auto make_chain = [&](bool for_draws) {
    const LevelTables tables{std::vector<std::size_t>(kColumns, 2), ordered.data(), masses.data(),
                             likeness.data()};
    return Chain{
        std::make_shared<ChainReference>(BitView{words.data(), kColumns, rows}, weights.data(),
                                         tables, order.data(), kernels.data(), for_draws),
        Numbers(kColumns, 0.3),
        coefficients,
        {0, 1, 1, 2, 2, 2},
        {4, 3},
        {1, -2}};
  };
  const Chain chain = make_chain(false);
  chain_log_probabilities(chain, {cube.data(), cube.size(), kColumns}, logs.data(), kJob);
  expect_close(std::accumulate(logs.begin(), logs.end(), 0.0,
                               [](double sum, double log) { return sum + std::exp(log); }),
               1);
  std::vector<std::int16_t> codes(3 * kColumns);
  chain_draws(make_chain(true), 3, Numbers(codes.size()).data(), codes.data(), kJob);
  for (const std::int16_t code : codes) expect_close(code, 1);
  std::vector<float> shares(kColumns * kChainKernels * rows);
  left_out_shares(*chain.reference, data.view(), data.own.data(), Numbers(rows).data(),
                  shares.data(), kJob);
  // The first kernel's share of the first column, without the last row.
  double ones = 0;
  for (std::size_t row = 0; row + 1 < rows; ++row) ones += data.at(row, 3);
  expect_close(std::round(shares[rows - 1] * (rows - 1.0)), ones);
}

// Exactly sized copies, so that a read past the end shows.
void check_cells() {
  for (int attempt = 0; attempt < 20000; ++attempt) {
    std::vector<char> text(1 + random_bits() % 9);
    for (char& letter : text) letter = "a,\"\n"[random_bits() % 4];
    Indices cells(4);
    const auto found = split_cells({text.data(), text.size()}, ',', 2, 2, cells.data());
    if (found) expect_close(std::count(text.begin(), text.end(), '\n'), 2);
  }
  Indices cells(4);
  expect_close(split_cells("a,\"b,\"\n,a\n", ',', 2, 2, cells.data()).value().size(), 3);
}

void check_nearest() {
  Numbers shared{0, 1, 2, 2, 0};
  Indices places(3);
  to_tanimoto(shared.data(), 1, 5, Numbers{2}.data(), Numbers{0, 1, 8, 3, 3}.data(), nullptr, kJob);
  largest_places(shared.data(), 1, 5, 3, places.data(), kJob);
  if (places != Indices{3, 1, 2}) throw std::runtime_error("wrong ranks");
}

void check_failures_reach_the_caller() {
  try {
    Scheduler(kJob, 100, 1e7).run([](Scheduler::Worker& worker) {
      while (const auto range = worker.next()) {
        if (range->begin == 50) throw std::length_error("planted");
        worker.in_order([] {});
      }
    });
  } catch (const std::length_error&) {
    return;
  }
  throw std::runtime_error("a worker's exception was lost");
}

}  // namespace

int main() {
  for (const std::string& isa : supported_isas()) {
    select_isa(isa);
    check_transform<float>();
    check_transform<double>();
    check_transform<std::int64_t>();
    check_pairs(2, 1);
    check_pairs(33, 257);
    check_pairs(515, 130);
    check_pairs(2051, 3);
    check_bounds(9, true);
    check_bounds(700, false);
    check_bounds(8200, true);
    check_cube();
    check_searches();
    check_messages();
    check_logistic(67);
    check_logistic(700);
    check_chain(3);
    check_chain(131);
    check_cells();
    check_nearest();
    check_failures_reach_the_caller();
    std::printf("The core agrees with plain loops on %s.\n", isa.c_str());
  }
}
