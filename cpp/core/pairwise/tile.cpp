#include "core/pairwise/tile.hpp"

#include <algorithm>
#include <stdexcept>

#include "core/backend/dispatch.hpp"

namespace walshkde {
namespace {

// Visits one lane of each listed row of the chunk, and returns how many those are.
template <class Real, class Visit>
std::size_t walk_lane(Real* lane, RowList list, Visit visit) {
  std::size_t i = 0;
  for (; list.rows[i] < list.end; ++i) visit(lane[(list.rows[i] - list.first) * kLanes]);
  return i;
}

}  // namespace

Tile::Tile(const Form& form, BitView queries)
    : form_(form), reference_(*form.reference), queries_(queries), position_(reference_.position) {
  if (queries.columns != form.query_features()) {
    throw std::invalid_argument("The queries do not have the form's number of features.");
  }
}

double& Tile::cell_of(std::uint32_t feature, std::size_t lane) {
  const std::size_t common = reference_.common.size();
  if (position_[feature] == Reference::kRare) {
    position_[feature] = static_cast<std::uint32_t>(table_.size() / kLanes);
    table_.resize(table_.size() + kLanes);
    rare_.push_back({feature, static_cast<std::uint32_t>(lane), reference_.starts[feature]});
  } else if (position_[feature] >= common && rare_[position_[feature] - common].lane != lane) {
    rare_[position_[feature] - common].lane = kSeveral;
  }
  return table_[position_[feature] * kLanes + lane];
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
    const RowList list{&reference_.postings[rare.cursor], rows.begin, rows.end};
    if (*list.rows >= rows.end) continue;
    rare.cursor += visit(&table_[position_[rare.feature] * kLanes], rare.lane, list);
  }
}

std::size_t Tile::load(std::size_t first) {
  loaded_ = {first, std::min(queries_.rows, first + kLanes)};
  for (const RareFeature& rare : rare_) position_[rare.feature] = Reference::kRare;
  rare_.clear();
  table_.assign(reference_.common.size() * kLanes, 0.0);
  std::array<CarefulSum, kLanes> constants;
  for_each_entry([&](std::size_t lane, std::size_t index) {
    const FormEntry& entry = form_.entries[index];
    if (entry.reference_feature < 0) {
      constants[lane].add(entry.value);
    } else {
      cell_of(entry.reference_feature, lane) += entry.value;
    }
  });
  // In feature order, a query's sum does not depend on which others share its line.
  std::sort(rare_.begin(), rare_.end(), [](auto a, auto b) { return a.feature < b.feature; });
  for (std::size_t lane = 0; lane < kLanes; ++lane) constants_[lane] = constants[lane].value();
  return loaded_.end - loaded_.begin;
}

void Tile::score(Range rows, double* lines) {
  const Backend& simd = backend();
  const std::size_t count = rows.end - rows.begin;
  const std::size_t common = reference_.common.size();
  simd.fill_lines(constants_.data(), &form_.offsets[rows.begin], count, lines);
  for (std::size_t first = 0; first < common; first += kSlabBits) {
    const std::size_t slab = first / kSlabBits * reference_.rows + rows.begin;
    simd.table_product(&table_[first * kLanes], std::min(kSlabBits, common - first),
                       &reference_.feature_slabs[slab], count, lines);
  }
  for_each_list(rows, [&](const double* line, std::uint32_t lane, RowList list) {
    if (lane == kSeveral) return simd.scatter_add(line, list, lines);
    return walk_lane(lines + lane, list, [term = line[lane]](double& score) { score += term; });
  });
}

void Tile::start_sums() {
  std::fill(table_.begin(), table_.end(), 0.0);
  for (RareFeature& rare : rare_) rare.cursor = reference_.starts[rare.feature];
}

void Tile::add_sums(Range rows, const double* lines) {
  const Backend& simd = backend();
  const std::size_t common = reference_.common.size();
  for (std::size_t first = rows.begin; common > 0 && first < rows.end; first += kSlabBits) {
    const double* block = lines + (first - rows.begin) * kLanes;
    const std::size_t count = std::min(kSlabBits, rows.end - first);
    if (std::all_of(block, block + count * kLanes, [](double w) { return w == 0; })) continue;
    simd.table_product(block, count, &reference_.row_slabs[first / kSlabBits * common], common,
                       table_.data());
  }
  for_each_list(rows, [&](double* line, std::uint32_t lane, RowList list) {
    if (lane == kSeveral) return simd.gather_add(lines, list, line);
    double sum = line[lane];
    const std::size_t walked = walk_lane(lines + lane, list, [&](double weight) { sum += weight; });
    line[lane] = sum;
    return walked;
  });
}

double Tile::moment(const Line& mass, std::size_t lane, std::size_t entry) const {
  const std::int32_t feature = form_.entries[entry].reference_feature;
  return feature < 0 ? mass[lane] : table_[position_[feature] * kLanes + lane];
}

void Tile::add_moments(const Line& mass, double* moments) {
  for_each_entry([&](std::size_t lane, std::size_t i) { moments[i] += moment(mass, lane, i); });
}

void Tile::read_out(const Line& mass, const double* gains, std::size_t first_feature,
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
