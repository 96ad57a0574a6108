// A bilinear form's scores, a tile at a time, with forbidden pairs masked out.
#pragma once

#include <cmath>
#include <optional>

#include "core/pairwise/tile.hpp"

namespace walshkde {

struct Scoring {
  const BilinearForm& form;
  // Pairs whose count under this form is positive score -infinity. May be null.
  const BilinearForm* mask;
  // Whether pair_sums adds up sigmoid(score) instead of exp(score).
  bool logistic = false;
};

inline double tile_cost(const ReferenceIndex& reference) {
  return reference.product_cost + 30.0 * static_cast<double>(reference.rows) +
         static_cast<double>(reference.features);
}

class Scorer {
 public:
  Scorer(Scoring scoring, BitView queries, bool for_gradient = false)
      : tile(scoring.form, queries, for_gradient) {
    if (scoring.mask != nullptr) mask_.emplace(*scoring.mask, queries);
  }

  std::size_t load(std::size_t first) {
    if (mask_) mask_->load(first);
    return tile.load(first);
  }

  void score(Range rows, double* scores) {
    tile.score(rows, scores);
    if (!mask_) return;
    counts_.resize((rows.end - rows.begin) * kLanes);
    mask_->score(rows, counts_.data());
    for (std::size_t i = 0; i < counts_.size(); ++i) {
      if (counts_[i] > 0.5) scores[i] = -HUGE_VAL;
    }
  }

  Tile tile;

 private:
  std::optional<Tile> mask_;
  Buffer<double> counts_;
};

}  // namespace walshkde
