#include "core/pairwise/tile.hpp"

#include <algorithm>
#include <stdexcept>

#include "core/backend/dispatch.hpp"

namespace walshkde {
namespace {

// Visits one lane of each listed row of the chunk, and returns how many those are.
template <class Real, class Visit>
std::size_t walk_lane(Real* lane, PostingList list, Visit visit) {
  std::size_t i = 0;
  for (; list.rows[i] < list.end; ++i) visit(lane[(list.rows[i] - list.first) * kLanes]);
  return i;
}

}  // namespace

Tile::Tile(const BilinearForm& form, BitView queries)
    : form_(form), reference_(*form.reference), queries_(queries), position_(reference_.position) {
  if (queries.columns != form.query_features()) {
    throw std::invalid_argument("The queries do not have the form's number of features.");
  }
}

double& Tile::cell_of(std::uint32_t feature, std::size_t lane) {
  const std::size_t common = reference_.common.size();
  if (position_[feature] == ReferenceIndex::kRare) {
    position_[feature] = static_cast<std::uint32_t>(dense_.size() / kLanes);
    dense_.resize(dense_.size() + kLanes);
    rare_.push_back({feature, static_cast<std::uint32_t>(lane), reference_.starts[feature]});
  } else if (position_[feature] >= common && rare_[position_[feature] - common].lane != lane) {
    rare_[position_[feature] - common].lane = kSeveral;
  }
  return dense_[position_[feature] * kLanes + lane];
}

template <class Visit>
void Tile::for_each_entry(Visit visit) {
  for (std::size_t query = loaded_.begin; query < loaded_.end; ++query) {
    for_each_bit(queries_.row(query), queries_.words(), [&](std::size_t feature) {
      for (std::size_t i = form_.starts[feature + 1]; i < form_.starts[feature + 2]; ++i) {
        visit(query - loaded_.begin, i);
      }
    });
  }
}

template <class Visit>
void Tile::for_each_list(Range rows, Visit visit) {
  constexpr std::size_t kAhead = 4;
  for (std::size_t i = 0; i < rare_.size(); ++i) {
    // Lists are short and far apart, so fetching one takes longer than walking it.
    const RareFeature& later = rare_[std::min(i + kAhead, rare_.size() - 1)];
    __builtin_prefetch(&reference_.postings[later.cursor]);
    RareFeature& rare = rare_[i];
    const PostingList list{&reference_.postings[rare.cursor], rows.begin, rows.end};
    if (*list.rows >= rows.end) continue;
    rare.cursor += visit(&dense_[position_[rare.feature] * kLanes], rare.lane, list);
  }
}

std::size_t Tile::load(std::size_t first) {
  loaded_ = {first, std::min(queries_.rows, first + kLanes)};
  for (const RareFeature& rare : rare_) position_[rare.feature] = ReferenceIndex::kRare;
  rare_.clear();
  dense_.assign(reference_.common.size() * kLanes, 0.0);
  std::array<KahanSum, kLanes> constants;
  for_each_entry([&](std::size_t lane, std::size_t index) {
    const BilinearEntry& entry = form_.entries[index];
    if (entry.reference_feature < 0) {
      constants[lane].add(entry.value);
    } else {
      cell_of(entry.reference_feature, lane) += entry.value;
    }
  });
  // In feature order, a query's sum does not depend on which others share its tile.
  std::sort(rare_.begin(), rare_.end(), [](auto a, auto b) { return a.feature < b.feature; });
  for (std::size_t lane = 0; lane < kLanes; ++lane) constants_[lane] = constants[lane].value();
  return loaded_.end - loaded_.begin;
}

void Tile::score(Range rows, double* tile) {
  const Backend& simd = backend();
  const std::size_t count = rows.end - rows.begin;
  const std::size_t common = reference_.common.size();
  simd.fill_tile(constants_.data(), &form_.offsets[rows.begin], count, tile);
  for (std::size_t first = 0; first < common; first += kSlabBits) {
    const std::size_t slab = first / kSlabBits * reference_.rows + rows.begin;
    simd.four_russians_product(&dense_[first * kLanes], std::min(kSlabBits, common - first),
                               &reference_.feature_slabs[slab], count, tile);
  }
  for_each_list(rows, [&](const double* lanes, std::uint32_t lane, PostingList list) {
    if (lane == kSeveral) return simd.scatter_add(lanes, list, tile);
    return walk_lane(tile + lane, list, [term = lanes[lane]](double& score) { score += term; });
  });
}

void Tile::start_sums() {
  std::fill(dense_.begin(), dense_.end(), 0.0);
  for (RareFeature& rare : rare_) rare.cursor = reference_.starts[rare.feature];
}

void Tile::add_sums(Range rows, const double* tile) {
  const Backend& simd = backend();
  const std::size_t common = reference_.common.size();
  for (std::size_t first = rows.begin; common > 0 && first < rows.end; first += kSlabBits) {
    const double* block = tile + (first - rows.begin) * kLanes;
    const std::size_t count = std::min(kSlabBits, rows.end - first);
    if (std::all_of(block, block + count * kLanes, [](double w) { return w == 0; })) continue;
    simd.four_russians_product(block, count, &reference_.row_slabs[first / kSlabBits * common],
                               common, dense_.data());
  }
  for_each_list(rows, [&](double* lanes, std::uint32_t lane, PostingList list) {
    if (lane == kSeveral) return simd.gather_add(tile, list, lanes);
    double sum = lanes[lane];
    const std::size_t walked = walk_lane(tile + lane, list, [&](double weight) { sum += weight; });
    lanes[lane] = sum;
    return walked;
  });
}

double Tile::moment(const LaneVector& mass, std::size_t lane, std::size_t entry) const {
  const std::int32_t feature = form_.entries[entry].reference_feature;
  return feature < 0 ? mass[lane] : dense_[position_[feature] * kLanes + lane];
}

void Tile::add_moments(const LaneVector& mass, double* moments) {
  for_each_entry([&](std::size_t lane, std::size_t i) { moments[i] += moment(mass, lane, i); });
}

void Tile::read_out(const LaneVector& mass, const double* gains, std::size_t first_feature,
                    double* out) const {
  for (std::size_t query = loaded_.begin; query < loaded_.end; ++query) {
    for_each_bit(queries_.row(query), queries_.words(), [&](std::size_t feature) {
      if (feature < first_feature) return;
      double sum = 0;
      for (std::size_t i = form_.starts[feature + 1]; i < form_.starts[feature + 2]; ++i) {
        sum += gains[form_.origins[i]] * moment(mass, query - loaded_.begin, i);
      }
      *out++ = sum;
    });
  }
}

}  // namespace walshkde
