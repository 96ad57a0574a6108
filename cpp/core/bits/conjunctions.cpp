#include "core/bits/conjunctions.hpp"

#include <algorithm>
#include <numeric>

namespace walshkde {

Conjunctions::Conjunctions(std::size_t columns, const std::int64_t* members, std::size_t products)
    : starts_(columns + 1), products_(products) {
  for (std::size_t i = 0; i < products; ++i) ++starts_[members[3 * i] + 1];
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  std::vector<std::uint32_t> filled(starts_);
  for (std::size_t i = 0; i < products; ++i, members += 3) {
    products_[filled[members[0]]++] = {
        static_cast<std::uint32_t>(columns + i),
        {static_cast<std::uint32_t>(members[1]), static_cast<std::uint32_t>(members[2])}};
  }
}

std::size_t Conjunctions::list(const std::uint64_t* row, std::uint32_t* out) const {
  std::size_t ones = 0;
  for_each_bit(row, divide_up(columns(), 64),
               [&](std::size_t column) { out[ones++] = static_cast<std::uint32_t>(column); });
  std::size_t count = ones;
  for (std::size_t i = 0; i < ones && !products_.empty(); ++i) {
    for (std::size_t place = starts_[out[i]]; place < starts_[out[i] + 1]; ++place) {
      const auto& [feature, others] = products_[place];
      out[count] = feature;
      // Without a branch, which dense rows would mispredict.
      count += row[others[0] / 64] >> others[0] % 64 & row[others[1] / 64] >> others[1] % 64 & 1U;
    }
  }
  return count;
}

void Conjunctions::expand(BitView rows, std::uint64_t* out, const Job& job) const {
  const std::size_t words = divide_up(features(), 64);
  Scheduler(job, rows.rows, static_cast<double>(features())).run([&](Scheduler::Worker& worker) {
    UninitializedBuffer<std::uint32_t> listed(features() + 1);
    while (const auto range = worker.next()) {
      for (std::size_t row = range->begin; row < range->end; ++row) {
        std::fill_n(out + row * words, words, 0);
        const std::size_t count = list(rows.row(row), listed.data());
        for (std::size_t i = 0; i < count; ++i) set_bit(out + row * words, listed[i]);
      }
    }
  });
}

}  // namespace walshkde
