// A form's scores, a tile at a time, with forbidden pairs struck out.
#pragma once

#include <algorithm>
#include <cmath>
#include <optional>

#include "core/pairwise/tile.hpp"

namespace walshkde {

struct Scoring {
  const Form& form;
  // Pairs whose count under this form is positive score -infinity. May be null.
  const Form* veto;
  // Whether pair_sums adds up sigmoid(score) instead of exp(score).
  bool logistic = false;
};

inline Range chunk_rows(std::size_t chunk, std::size_t rows) {
  return {chunk * kChunkRows, std::min(rows, (chunk + 1) * kChunkRows)};
}

inline double tile_cost(const Reference& reference) {
  return reference.product_cost + 30.0 * static_cast<double>(reference.rows) +
         static_cast<double>(reference.features);
}

class Scorer {
 public:
  Scorer(Scoring scoring, BitView queries) : tile(scoring.form, queries) {
    if (scoring.veto != nullptr) veto_.emplace(*scoring.veto, queries);
  }

  std::size_t load(std::size_t first) {
    if (veto_) veto_->load(first);
    return tile.load(first);
  }

  void score(Range rows, double* lines) {
    tile.score(rows, lines);
    if (!veto_) return;
    counts_.resize((rows.end - rows.begin) * kLanes);
    veto_->score(rows, counts_.data());
    for (std::size_t i = 0; i < counts_.size(); ++i) {
      if (counts_[i] > 0.5) lines[i] = -HUGE_VAL;
    }
  }

  Tile tile;

 private:
  std::optional<Tile> veto_;
  Buffer<double> counts_;
};

}  // namespace walshkde
