// The sums of pair_sums at the reference's own rows, with each pair scored only once.
#pragma once

#include "core/pairwise/pairing.hpp"
#include "core/pairwise/scorer.hpp"

namespace walshkde {

// How far below the ceiling a term can be held.
constexpr double kSymmetricDepth = 700;

// `rows` are the reference's, each its own row in the pairing. The score is symmetric and at most
// `ceiling`. A term serves two sums and so is scaled to the ceiling, not to their peaks. A sum too
// small for that gets NaN.
void symmetric_sums(Scoring scoring, BitView rows, Pairing pairing, double ceiling,
                    double* log_sums, const Job& job);

}  // namespace walshkde
