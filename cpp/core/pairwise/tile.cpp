#include "core/pairwise/tile.hpp"

#include <algorithm>
#include <stdexcept>
#include <type_traits>
#include <utility>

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

template <class T>
const TileProducts<T>& products() {
  if constexpr (std::is_same_v<T, double>) {
    return backend().exact;
  } else {
    return backend().rough;
  }
}

}  // namespace

template <class T>
BasicTile<T>::BasicTile(const BilinearForm& form, BitView queries, bool for_gradient)
    : form_(form), reference_(*form.reference), queries_(queries), position_(reference_.position) {
  if (queries.columns != form.query_features()) {
    throw std::invalid_argument("The queries do not have the form's number of features.");
  }
  if (!for_gradient && form.hubs().count > 0) hubs_ = &form.hubs();
}

template <class T>
T* BasicTile<T>::lanes_of(std::uint32_t feature, std::uint32_t lane) {
  const std::size_t common = reference_.common.size();
  if (position_[feature] == ReferenceIndex::kRare) {
    position_[feature] = static_cast<std::uint32_t>(common + rare_.size());
    rare_.push_back({feature, lane, position_[feature], reference_.starts[feature]});
    if (dense_.size() < (common + rare_.size()) * kLanes) dense_.resize(2 * dense_.size() + kLanes);
  } else if (position_[feature] >= common && rare_[position_[feature] - common].lane != lane) {
    rare_[position_[feature] - common].lane = kSeveral;
  }
  return &dense_[position_[feature] * kLanes];
}

template <class T>
void BasicTile<T>::add_feature(std::size_t feature, std::uint64_t users, Constants& constants) {
  std::array<T, kLanes> flags{};
  for_each_bit(&users, 1, [&](std::size_t lane) { flags[lane] = 1; });
  std::size_t end = form_.starts[feature + 2];
  if (hubs_ != nullptr && hubs_->numbers[feature] != Hubs::kNone) {
    std::copy(flags.begin(), flags.end(), &has_hub_[hubs_->numbers[feature] * kLanes]);
    end = form_.rare_starts[feature + 1];
  }
  const auto only =
      static_cast<std::uint32_t>((users & (users - 1)) == 0 ? __builtin_ctzll(users) : kSeveral);
  double constant = 0;
  for (std::size_t i = form_.starts[feature + 1]; i < end; ++i) {
    const BilinearEntry& entry = form_.entries[i];
    if (entry.reference_feature < 0) {
      constant += entry.value;
      continue;
    }
    T* lanes = lanes_of(entry.reference_feature, only);
    const auto value = static_cast<T>(entry.value);
    if (only != kSeveral) {
      lanes[only] += value;
    } else {
      for (std::size_t lane = 0; lane < kLanes; ++lane) lanes[lane] += flags[lane] * value;
    }
  }
  for_each_bit(&users, 1, [&](std::size_t lane) { constants[lane].add(constant); });
}

template <class T>
template <class Visit>
void BasicTile<T>::for_each_list(Range rows, Visit visit) {
  constexpr std::size_t kAhead = 4;
  for (std::size_t i = 0; i < rare_.size(); ++i) {
    // Lists are short and far apart, so fetching one takes longer than walking it.
    const RareFeature& later = rare_[std::min(i + kAhead, rare_.size() - 1)];
    __builtin_prefetch(&reference_.postings[later.cursor]);
    RareFeature& rare = rare_[i];
    const PostingList list{&reference_.postings[rare.cursor], rows.begin, rows.end};
    if (*list.rows >= rows.end) continue;
    rare.cursor += visit(&dense_[rare.position * kLanes], rare.lane, list);
  }
}

template <class T>
std::size_t BasicTile<T>::load(std::size_t first) {
  loaded_ = {first, std::min(queries_.rows, first + kLanes)};
  for (const RareFeature& rare : rare_) position_[rare.feature] = ReferenceIndex::kRare;
  const std::size_t used = (reference_.common.size() + rare_.size()) * kLanes;
  dense_.resize(std::max(dense_.size(), used));
  std::fill_n(dense_.begin(), used, 0);
  rare_.clear();
  has_hub_.assign(hubs_ != nullptr ? hubs_->count * kLanes : 0, 0);
  Constants constants;
  // A feature at a time, for all the queries that have it.
  std::array<std::uint16_t, 64> users{};
  for (std::size_t word = 0; word < queries_.words(); ++word) {
    std::uint64_t any = 0;
    for (std::size_t query = loaded_.begin; query < loaded_.end; ++query) {
      const std::uint64_t bits = queries_.row(query)[word];
      any |= bits;
      for_each_bit(&bits, 1, [&](std::size_t bit) { users[bit] |= 1U << (query - first); });
    }
    for_each_bit(&any, 1, [&](std::size_t bit) {
      add_feature(64 * word + bit, std::exchange(users[bit], 0), constants);
    });
  }
  // In feature order, a query's sum does not depend on which others share its tile.
  std::sort(rare_.begin(), rare_.end(), [](auto a, auto b) { return a.feature < b.feature; });
  for (std::size_t lane = 0; lane < kLanes; ++lane)
    constants_[lane] = static_cast<T>(constants[lane].value());
  return loaded_.end - loaded_.begin;
}

template <class T>
void BasicTile<T>::score(Range rows, const double* offsets, T* tile) {
  const TileProducts<T>& simd = products<T>();
  const std::size_t count = rows.end - rows.begin;
  const std::size_t common = reference_.common.size();
  HubLists lists{};
  if (hubs_ != nullptr)
    lists = {&hubs_->starts[rows.begin], hubs_->hubs.data(), hubs_->values.data()};
  simd.fill_tile(constants_.data(), offsets + rows.begin, lists, has_hub_.data(), count, tile);
  for (std::size_t first = 0; first < common; first += kSlabBits) {
    const std::size_t slab = first / kSlabBits * reference_.rows + rows.begin;
    simd.four_russians_product(&dense_[first * kLanes], std::min(kSlabBits, common - first),
                               &reference_.feature_slabs[slab], count, tile);
  }
  for_each_list(rows, [&](const T* lanes, std::uint32_t lane, PostingList list) {
    if (lane == kSeveral) return simd.scatter_add(lanes, list, tile);
    return walk_lane(tile + lane, list, [term = lanes[lane]](T& score) { score += term; });
  });
}

template <class T>
void BasicTile<T>::start_sums() {
  std::fill(dense_.begin(), dense_.end(), 0.0);
  for (RareFeature& rare : rare_) rare.cursor = reference_.starts[rare.feature];
}

template <class T>
void BasicTile<T>::add_sums(Range rows, const T* tile) {
  const Backend& simd = backend();
  const std::size_t common = reference_.common.size();
  for (std::size_t first = rows.begin; common > 0 && first < rows.end; first += kSlabBits) {
    const double* block = tile + (first - rows.begin) * kLanes;
    const std::size_t count = std::min(kSlabBits, rows.end - first);
    if (std::all_of(block, block + count * kLanes, [](double w) { return w == 0; })) continue;
    simd.exact.four_russians_product(
        block, count, &reference_.row_slabs[first / kSlabBits * common], common, dense_.data());
  }
  for_each_list(rows, [&](double* lanes, std::uint32_t lane, PostingList list) {
    if (lane == kSeveral) return simd.gather_add(tile, list, lanes);
    double sum = lanes[lane];
    const std::size_t walked = walk_lane(tile + lane, list, [&](double weight) { sum += weight; });
    lanes[lane] = sum;
    return walked;
  });
}

template <class T>
double BasicTile<T>::moment(const LaneVector& mass, std::size_t lane, std::size_t entry) const {
  const std::int32_t feature = form_.entries[entry].reference_feature;
  return feature < 0 ? mass[lane] : dense_[position_[feature] * kLanes + lane];
}

template <class T>
void BasicTile<T>::add_moments(const LaneVector& mass, double* moments) {
  for (std::size_t query = loaded_.begin; query < loaded_.end; ++query) {
    for_each_bit(queries_.row(query), queries_.words(), [&](std::size_t feature) {
      for (std::size_t i = form_.starts[feature + 1]; i < form_.starts[feature + 2]; ++i) {
        moments[i] += moment(mass, query - loaded_.begin, i);
      }
    });
  }
}

template <class T>
void BasicTile<T>::read_out(const LaneVector& mass, const double* gains, std::size_t first_feature,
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

template class BasicTile<double>;
// Single precision has no gradient.
template BasicTile<float>::BasicTile(const BilinearForm&, BitView, bool);
template std::size_t BasicTile<float>::load(std::size_t);
template void BasicTile<float>::score(Range, const double*, float*);

}  // namespace walshkde
