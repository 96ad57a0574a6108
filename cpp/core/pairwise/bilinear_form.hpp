// A sparse bilinear form:
// score(x, y) = sum of value * x[u] * y[v] over a list of entries, for bit vectors x and y. The
// feature -1 is always set. The logarithm of every product or tree kernel has this form.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "core/infra/lazy.hpp"
#include "core/pairwise/reference_index.hpp"

namespace walshkde {

struct BilinearEntry {
  std::int32_t query_feature;
  std::int32_t reference_feature;
  double value;
};

// A hub is a frequent query feature that meets many rare reference features, as a column with many
// children in a tree does. What it adds to each reference row is summed once, not for each query.
struct Hubs {
  static constexpr std::uint16_t kNone = UINT16_MAX;

  std::size_t count = 0;
  // For each query feature.
  std::vector<std::uint16_t> numbers;
  // For each reference row, from starts[row] on: hubs and what they add, padded to pairs.
  std::vector<std::size_t> starts;
  std::vector<std::uint16_t> hubs;
  std::vector<double> values;
};

class BilinearForm {
 public:
  // Only the query features in `frequent` can become hubs.
  BilinearForm(std::shared_ptr<const ReferenceIndex> indexed, std::size_t query_features,
               const std::vector<BilinearEntry>& listed, std::vector<std::size_t> frequent = {});

  std::shared_ptr<const ReferenceIndex> reference;
  // Entries grouped by query feature: those of u start at entries[starts[u + 1]].
  std::vector<BilinearEntry> entries;
  std::vector<std::size_t> starts;
  // Within a group, the entries of rare reference features come last, from rare_starts[u + 1].
  std::vector<std::size_t> rare_starts;
  // Where each entry stood in the list given.
  std::vector<std::size_t> origins;
  // The score of each reference row against a query with no bit set.
  std::vector<double> offsets;

  [[nodiscard]] std::size_t query_features() const { return starts.size() - 2; }
  [[nodiscard]] const Hubs& hubs() const;

 private:
  [[nodiscard]] Hubs find_hubs() const;

  std::vector<std::size_t> frequent_;
  Lazy<Hubs> hubs_;
};

// Kahan's compensated summation.
class KahanSum {
 public:
  void add(double term) {
    const double corrected = term - excess_;
    const double sum = sum_ + corrected;
    excess_ = (sum - sum_) - corrected;
    sum_ = sum;
  }
  [[nodiscard]] double value() const { return sum_; }

 private:
  double sum_ = 0;
  double excess_ = 0;
};

}  // namespace walshkde
