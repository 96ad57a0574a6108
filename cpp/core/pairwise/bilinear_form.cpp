#include "core/pairwise/bilinear_form.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>
#include <utility>

namespace walshkde {

BilinearForm::BilinearForm(std::shared_ptr<const ReferenceIndex> indexed,
                           std::size_t query_features, const std::vector<BilinearEntry>& listed,
                           std::vector<std::size_t> frequent)
    : reference(std::move(indexed)),
      entries(listed.size()),
      starts(query_features + 2),
      origins(listed.size()),
      frequent_(std::move(frequent)) {
  const auto group = [](std::int32_t feature) { return static_cast<std::size_t>(feature) + 1; };
  for (const BilinearEntry& entry : listed) {
    if (group(entry.query_feature) > query_features ||
        group(entry.reference_feature) > reference->features || !std::isfinite(entry.value)) {
      throw std::invalid_argument("A form needs finite values and features within range.");
    }
    ++starts[group(entry.query_feature) + 1];
  }
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  std::vector<std::size_t> filled(starts);
  for (const bool rare : {false, true}) {
    if (rare) rare_starts = filled;
    for (std::size_t origin = 0; origin < listed.size(); ++origin) {
      const std::int32_t feature = listed[origin].reference_feature;
      if (rare != (feature >= 0 && reference->position[feature] == ReferenceIndex::kRare)) continue;
      const std::size_t place = filled[group(listed[origin].query_feature)]++;
      entries[place] = listed[origin];
      origins[place] = origin;
    }
  }

  KahanSum constant;
  std::vector<double> values(reference->features);
  for (std::size_t i = 0; i < starts[1]; ++i) {
    if (entries[i].reference_feature < 0) {
      constant.add(entries[i].value);
    } else {
      values[entries[i].reference_feature] += entries[i].value;
    }
  }
  offsets.assign(reference->rows, constant.value());
  reference->add_row_sums(values.data(), offsets.data());
}

const Hubs& BilinearForm::hubs() const {
  return hubs_.get([&] { return find_hubs(); });
}

Hubs BilinearForm::find_hubs() const {
  constexpr std::size_t kLeastEntries = 8;
  Hubs found;
  found.numbers.assign(query_features(), Hubs::kNone);
  // The hubs' entries, as a linked list for each reference feature.
  struct Link {
    double value;
    std::uint32_t next;
    std::uint16_t hub;
  };
  std::vector<Link> links(1);
  std::vector<std::uint32_t> heads(reference->features);
  std::size_t most_values = 0;
  for (const std::size_t u : frequent_) {
    const Range rare{rare_starts[u + 1], starts[u + 2]};
    if (rare.end - rare.begin < kLeastEntries || found.count == Hubs::kNone) continue;
    std::size_t postings = 0;
    for (std::size_t i = rare.begin; i < rare.end; ++i) {
      postings += reference->list_size(entries[i].reference_feature);
    }
    most_values += std::min(postings, reference->rows);
    found.numbers[u] = static_cast<std::uint16_t>(found.count++);
    for (std::size_t i = rare.begin; i < rare.end; ++i) {
      std::uint32_t& head = heads[entries[i].reference_feature];
      links.push_back({entries[i].value, head, found.numbers[u]});
      head = static_cast<std::uint32_t>(links.size() - 1);
    }
  }
  if (found.count == 0) return found;

  found.hubs.resize(most_values + reference->rows);
  found.values.resize(most_values + reference->rows);
  found.starts.assign(reference->rows + 1, 0);
  // One past the place of each hub's latest value, so that a row has only one for it.
  std::vector<std::size_t> ends(found.count);
  std::size_t used = 0;
  for (std::size_t row = 0; row < reference->rows; ++row) {
    for (std::size_t i = reference->row_starts[row]; i < reference->row_starts[row + 1]; ++i) {
      for (std::uint32_t at = heads[reference->rare_features[i]]; at != 0; at = links[at].next) {
        const Link& link = links[at];
        const bool is_new = ends[link.hub] <= found.starts[row];
        used += is_new ? 1 : 0;
        const std::size_t end = ends[link.hub] = is_new ? used : ends[link.hub];
        found.hubs[end - 1] = link.hub;
        found.values[end - 1] += link.value;
      }
    }
    found.starts[row + 1] = used += used % 2;
  }
  return found;
}

}  // namespace walshkde
