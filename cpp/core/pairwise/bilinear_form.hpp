// A sparse bilinear form:
// score(x, y) = sum of value * x[u] * y[v] over a list of entries, for bit vectors x and y. The
// feature -1 is always set. The logarithm of every product or tree kernel has this form.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "core/pairwise/reference_index.hpp"

namespace walshkde {

struct BilinearEntry {
  std::int32_t query_feature;
  std::int32_t reference_feature;
  double value;
};

class BilinearForm {
 public:
  BilinearForm(std::shared_ptr<const ReferenceIndex> indexed, std::size_t query_features,
               const std::vector<BilinearEntry>& listed);

  std::shared_ptr<const ReferenceIndex> reference;
  // Entries grouped by query feature: those of u start at entries[starts[u + 1]].
  std::vector<BilinearEntry> entries;
  std::vector<std::size_t> starts;
  // Where each entry stood in the list given.
  std::vector<std::size_t> origins;
  // The score of each reference row against a query with no bit set.
  std::vector<double> offsets;

  [[nodiscard]] std::size_t query_features() const { return starts.size() - 2; }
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
