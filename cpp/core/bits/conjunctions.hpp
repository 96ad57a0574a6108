// Features of a row: its columns, followed by products (ANDs) of up to three of them.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/bits/bit_matrix.hpp"

namespace walshkde {

class Conjunctions {
 public:
  // members[product] holds three columns, the rarest first. A pair repeats one.
  Conjunctions(std::size_t columns, const std::int64_t* members, std::size_t products);

  [[nodiscard]] std::size_t columns() const { return starts_.size() - 1; }
  [[nodiscard]] std::size_t features() const { return columns() + products_.size(); }

  // Writes the numbers of the row's features to `out`, which has room for features() + 1, and
  // returns how many there are.
  std::size_t list(const std::uint64_t* row, std::uint32_t* out) const;
  // `out` has a row of features() bits for each row.
  void expand(BitView rows, std::uint64_t* out, const Job& job) const;

 private:
  struct Product {
    std::uint32_t feature;
    std::array<std::uint32_t, 2> others;
  };
  // The products whose first member is column j start at products_[starts_[j]].
  std::vector<std::uint32_t> starts_;
  std::vector<Product> products_;
};

}  // namespace walshkde
