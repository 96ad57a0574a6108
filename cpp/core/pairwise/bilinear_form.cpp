#include "core/pairwise/bilinear_form.hpp"

#include <cmath>
#include <numeric>
#include <stdexcept>
#include <utility>

namespace walshkde {

BilinearForm::BilinearForm(std::shared_ptr<const ReferenceIndex> indexed,
                           std::size_t query_features, const std::vector<BilinearEntry>& listed)
    : reference(std::move(indexed)),
      entries(listed.size()),
      starts(query_features + 2),
      origins(listed.size()) {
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
  for (std::size_t origin = 0; origin < listed.size(); ++origin) {
    const std::size_t place = filled[group(listed[origin].query_feature)]++;
    entries[place] = listed[origin];
    origins[place] = origin;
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

}  // namespace walshkde
