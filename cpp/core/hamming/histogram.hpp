// For each query, the weight of the reference rows at each Hamming distance. A kernel that depends
// on the distance alone needs nothing else.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/pairwise/bilinear_form.hpp"

namespace walshkde {

// Query i has the bins from starts[i] to starts[i + 1], ascending and none empty.
struct Histograms {
  std::vector<std::int64_t> starts{0};
  std::vector<std::int32_t> distances;
  std::vector<double> weights;
  double total_weight = 0;
};

void append_queries(const Histograms& part, Histograms& whole);

// Both leave out own_rows[query], unless that is null. This one is the faster...
Histograms scan_histograms(BitView reference, BitView queries, const double* weights,
                           const std::int64_t* own_rows, const Job& job);
// ...and this one takes more columns than a scan can count.
Histograms product_histograms(const std::shared_ptr<const ReferenceIndex>& reference,
                              BitView queries, const double* weights, const std::int64_t* own_rows,
                              const Job& job);

// For each query, the log of the sum of weight * ratio^distance, and the mean distance under those
// terms. The ratio is in (0, 1].
void geometric_sums(const Histograms& histograms, double ratio, double* log_sums,
                    double* mean_distances, const Job& job);

}  // namespace walshkde
