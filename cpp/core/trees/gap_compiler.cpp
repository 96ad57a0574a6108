#include "core/trees/gap_compiler.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace walshkde {
namespace {

// In ascending order.
template <class Visit>
void for_each_subset(unsigned bits, Visit visit) {
  unsigned subset = 0;
  do {
    visit(subset);
    subset = (subset - bits) & bits;
  } while (subset != 0);
}

}  // namespace

GapCompiler::GapCompiler(const TreeFactors& tree, bool with_splits)
    : tree_(tree),
      with_splits_(with_splits),
      sites_(tree.width),
      slots_(tree.width),
      ranks_(tree.width) {}

void GapCompiler::compile(const std::uint64_t* bits, const std::uint64_t* gaps,
                          CompiledQuery& query, std::uint64_t* features) {
  query_ = &query;
  query.steps.clear();
  query.look_ups.clear();
  query.inputs.clear();
  query.factors.clear();
  query.splits.clear();
  query.slots = kFixedSlots;
  read_sites(bits, gaps);
  link_sites(features);
  for (auto gap = gaps_.rbegin(); gap != gaps_.rend(); ++gap) {
    if (sites_[*gap].needed) eliminate(*gap);
  }
  multiply_groups();
  if (!with_splits_) return;
  std::uint32_t rank = 0;
  for_each_bit(gaps, divide_up(tree_.width, 64), [&](std::size_t gap) { ranks_[gap] = rank++; });
  for (const std::int32_t gap : gaps_) add_splits(gap, ranks_[gap]);
}

void GapCompiler::read_sites(const std::uint64_t* bits, const std::uint64_t* gaps) {
  std::size_t needed = 0;
  for (std::size_t column = 0; column < tree_.width; ++column) {
    Site& site = sites_[column] = {};
    site.needed = !test_bit(gaps, column);
    site.open = site.needed ? 0 : 1;
    site.known = site.needed && test_bit(bits, column) ? 1 : 0;
  }
  for (std::size_t i = tree_.width; i-- > 0;) {
    const std::int64_t column = tree_.kernel.order[i];
    Site& site = sites_[column];
    for (unsigned k = 0; k < 2 && tree_.kernel.parents[2 * column + k] >= 0; ++k) {
      Site& parent = sites_[tree_.kernel.parents[2 * column + k]];
      site.open |= (parent.open & 1U) << (k + 1);
      site.known |= (parent.known & 1U) << (k + 1);
      parent.needed = parent.needed || site.needed;
    }
    needed += site.needed ? 1 : 0;
  }
  // Leaving nearly every factor out of the form costs more than looking the others up.
  query_->uses_form = needed > tree_.width / 16;
}

void GapCompiler::link_sites(std::uint64_t* features) {
  gaps_.clear();
  loose_.clear();
  for (std::size_t i = 0; i < tree_.width; ++i) {
    const auto column = static_cast<std::int32_t>(tree_.kernel.order[i]);
    Site& site = sites_[column];
    const bool bounded = std::isfinite(tree_.octaves(column));
    // Such a factor only averages the values below it, where a ratio would widen their range.
    const bool averages = site.is_gap() && (site.open > 1 || !query_->uses_form);
    if (query_->uses_form) {
      const bool usable = site.open == 0 ? !tree_.has_zero(column, site.known) : bounded;
      site.in_form = site.needed && usable && !averages;
      if (!site.in_form || site.known != 0) {
        set_bit(features, column * kStates + (site.in_form ? site.known : 0));
      }
    }
    if (site.open == 0 && !site.in_form) loose_.push_back(column);
    if (site.open == 0 || !(site.needed || with_splits_)) continue;
    if (site.is_gap()) gaps_.push_back(column);
    site.top = column;
    if (site.open > 1) {
      const std::int64_t* parents = tree_.kernel.parents + 2 * tree_.kernel.order[i];
      site.target = static_cast<std::int32_t>(parents[(site.open & 2U) != 0 ? 0 : 1]);
      if (site.open >= 6) site.other = parents[1] == tree_.kernel.parents[2 * parents[0]] ? 2 : 4;
      Site& target = sites_[site.target];
      site.top = target.top;
      target.has_gap_below = target.has_gap_below || site.is_gap();
      if (site.needed) site.next_sibling = std::exchange(target.first_child, column);
    }
    if (site.needed && !(averages && bounded)) {
      sites_[site.top].octaves += static_cast<float>(tree_.octaves(column));
    }
  }
}

bool GapCompiler::in_logs(std::int32_t column) const {
  return sites_[sites_[column].top].octaves > kPlainOctaves;
}

void GapCompiler::eliminate(std::int32_t gap) {
  const Site& site = sites_[gap];
  const bool logs = in_logs(gap);
  // Children are grouped by Site::other. A group that does not depend on all of the gap's state is
  // multiplied out beforehand, if that saves work.
  constexpr std::array<unsigned, 3> kOthers{0, 2, 4};
  std::array<std::size_t, kOthers.size()> sizes{};
  for (std::int32_t child = site.first_child; child != kNone; child = sites_[child].next_sibling) {
    ++sizes[sites_[child].other / 2];
  }
  const auto is_shared = [&](unsigned other) {
    return sizes[other / 2] > 1 && (other | 1U) != site.open;
  };
  std::array<std::array<std::uint32_t, kStates>, kOthers.size()> shared{};
  for (const unsigned other : kOthers) {
    if (!is_shared(other)) continue;
    for_each_subset(other | 1U, [&](unsigned state) {
      times_children(gap, other, state, logs);
      shared[other / 2][state] = end_product(logs);
    });
  }

  GapSlots& slots = slots_[gap];
  for_each_subset(site.open, [&](unsigned state) {
    times_factor(gap, state, logs);
    for (const unsigned other : kOthers) {
      if (is_shared(other)) {
        times_slot(shared[other / 2][state & (other | 1U)]);
      } else if (sizes[other / 2] > 0) {
        times_children(gap, other, state, logs);
      }
    }
    if ((state & 1U) == 0) {
      slots.terms[state] = end_product(logs);
    } else {
      slots.totals[state / 2] = end_sum(slots.terms[state - 1], logs);
      slots.terms[state] = query_->steps.back().product;
    }
  });
}

void GapCompiler::multiply_groups() {
  const auto is_top = [&](std::int32_t gap) { return sites_[gap].needed && sites_[gap].open == 1; };
  double octaves = 0;
  for (const std::int32_t gap : gaps_) {
    if (!is_top(gap) || in_logs(gap)) continue;
    if (octaves + sites_[gap].octaves > 2 * kPlainOctaves) {
      query_->factors.push_back(end_product(false));
      octaves = 0;
    }
    octaves += sites_[gap].octaves;
    times_slot(slots_[gap].totals[0]);
  }
  query_->factors.push_back(end_product(false));
  for (const std::int32_t gap : gaps_) {
    if (is_top(gap) && in_logs(gap)) times_slot(slots_[gap].totals[0]);
  }
  for (const std::int32_t column : loose_) times_factor(column, 0, true);
  query_->log_factor = end_product(true);
}

void GapCompiler::add_splits(std::int32_t gap, std::uint32_t rank) {
  const Site& site = sites_[gap];
  GapSlots& slots = slots_[gap];
  slots.parts = query_->slots;
  for_each_subset(site.open & ~1U, [&](unsigned context) {
    GapSplit& split = query_->splits.emplace_back();
    split.context = (site.known | context) / 2;
    split.column = gap;
    split.rank = rank;
    split.parts = site.has_gap_below ? std::exchange(query_->slots, query_->slots + 2) : kNoSlot;
    if (site.target == kNone) {
      split.sources[split.source_count++] = kWeights;
    } else {
      std::uint32_t source = slots_[site.target].parts;
      for_each_subset(sites_[site.target].open, [&](unsigned state) {
        if (site.context(state) == context) split.sources[split.source_count++] = source;
        ++source;
      });
    }
    if (site.needed) {
      split.kind = in_logs(gap) ? GapSplit::kInLogs : GapSplit::kPlain;
      std::copy_n(&slots.terms[context], 2, split.terms);
      split.total = slots.totals[context / 2];
      return;
    }
    split.kind = GapSplit::kBarren;
    for (unsigned value = site.has_gap_below ? 0 : 1; value < 2; ++value) {
      split.terms[value] = static_cast<std::uint32_t>(query_->look_ups.size());
      LookUp& table = query_->look_ups.emplace_back();
      table.column = gap;
      std::copy_n(tree_.probabilities(gap, site.known | context | value), kCodes, table.by_code);
    }
  });
}

void GapCompiler::times_factor(std::int32_t column, unsigned open_bits, bool logs) {
  const Site& site = sites_[column];
  if (site.in_form && open_bits == 0) return;
  const auto factor = [&](unsigned state) {
    return logs ? tree_.logs(column, state) : tree_.probabilities(column, state);
  };
  LookUp& table = query_->look_ups.emplace_back();
  ++step_.look_ups;
  table.column = column;
  std::copy_n(factor(site.known | open_bits), kCodes, table.by_code);
  if (!site.in_form) return;
  const double* base = factor(site.known);
  for (std::size_t code = 0; code < kCodes; ++code) {
    double& entry = table.by_code[code];
    entry = logs ? entry - base[code] : entry / base[code];
  }
}

void GapCompiler::times_slot(std::uint32_t slot) {
  // Such a slot stands for an empty product.
  if (slot < kFixedSlots) return;
  query_->inputs.push_back(slot);
  ++step_.inputs;
}

void GapCompiler::times_children(std::int32_t gap, unsigned other, unsigned state, bool logs) {
  for (std::int32_t j = sites_[gap].first_child; j != kNone; j = sites_[j].next_sibling) {
    const Site& child = sites_[j];
    if (child.other != other) continue;
    if (child.is_gap()) {
      times_slot(slots_[j].totals[child.context(state) / 2]);
    } else {
      times_factor(j, child.context(state), logs);
    }
  }
}

std::uint32_t GapCompiler::end_product(bool logs) {
  const GapStep step = std::exchange(step_, {});
  if (step.look_ups == 0 && step.inputs == 0) return logs ? kZeros : kOnes;
  if (step.look_ups == 0 && step.inputs == 1) {
    const std::uint32_t only = query_->inputs.back();
    query_->inputs.pop_back();
    return only;
  }
  query_->steps.push_back({step.look_ups, step.inputs, query_->slots, kNoSlot, kNoSlot, logs});
  return query_->slots++;
}

std::uint32_t GapCompiler::end_sum(std::uint32_t addend, bool logs) {
  const GapStep step = std::exchange(step_, {});
  const std::uint32_t product = with_splits_ ? query_->slots++ : kNoSlot;
  query_->steps.push_back({step.look_ups, step.inputs, product, addend, query_->slots, logs});
  return query_->slots++;
}

}  // namespace walshkde
