// Sums of exp(-weighted Hamming distance) for wide, dense rows, by screening (filter and refine).
// The scan gives a lower bound on every distance; only the pairs that the bound cannot prove
// negligible are computed exactly.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/hamming/scan.hpp"
#include "core/pairwise/pairing.hpp"

namespace walshkde {

class Screen {
 public:
  // costs[j] >= 0 is the price, in nats, of differing in column j. The bound is tight when they
  // ascend. `reference` must outlive this.
  Screen(BitView reference, const double* costs, const Job& job);

  // log_sums as in pair_sums. Given coefficients, mismatches[j] is minus the derivative of their
  // weighted total by costs[j]. Returns the number of pairs computed exactly.
  // With `few_survive`, symmetry is used, which holds every query's shortlist at once.
  std::size_t sums(BitView queries, Pairing pairing, bool few_survive, double* log_sums,
                   double* mismatches, const Job& job) const;

  [[nodiscard]] std::size_t rows() const { return reference_.rows; }

 private:
  class Shortlist;

  [[nodiscard]] const double* costs() const { return scanner_.quantization().costs.data(); }

  BitView reference_;
  Scanner scanner_;
};

}  // namespace walshkde
