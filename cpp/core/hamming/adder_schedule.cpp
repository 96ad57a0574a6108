#include "core/hamming/adder_schedule.hpp"

#include <algorithm>
#include <array>
#include <numeric>

#include "core/bits/bit_matrix.hpp"

namespace walshkde {
namespace {

constexpr std::size_t kFirstCarry = 1 + kColumnDepth;
constexpr std::size_t kMostCounted = kFirstCarry + (kStripColumns >> kColumnDepth);
static_assert(scratch_words(kStripColumns) <= UINT16_MAX);
static_assert((kStripColumns + (1U << kColumnDepth)) * kHeaviestColumn >> kMostLevels == 0);

// A list as it is written.
class List {
 public:
  void add(std::size_t plane, std::size_t wanted = 1) {
    planes_[count_] = static_cast<std::uint16_t>(plane * kPlaneWords);
    count_ += wanted;
  }

  [[nodiscard]] std::size_t last_of_group(std::size_t group, unsigned depth) const {
    return planes_[std::min(count_, (group + 1) << depth) - 1] / kPlaneWords;
  }

  // Returns the number of groups.
  std::size_t append_to(std::vector<std::uint16_t>& schedule, unsigned depth) const {
    const std::size_t groups = divide_up(count_, std::size_t{1} << depth);
    schedule.push_back(static_cast<std::uint16_t>(groups));
    schedule.insert(schedule.end(), planes_.begin(), planes_.begin() + count_);
    schedule.resize(schedule.size() + (groups << depth) - count_);
    return groups;
  }

 private:
  std::array<std::uint16_t, kStripColumns> planes_;
  std::size_t count_ = 0;
};

}  // namespace

void write_adder_schedule(const std::uint64_t* query, const std::uint64_t* base, std::size_t words,
                          const std::uint16_t* weights, std::vector<std::uint16_t>& schedule) {
  schedule.assign(1, 0);
  List columns;
  for (std::size_t word = 0; word < words; ++word) {
    const std::uint64_t bits = query[word] ^ base[word];
    for_each_bit(&bits, 1, [&](std::size_t bit) { columns.add(1 + 64 * word + bit); });
  }
  const std::size_t counted = kFirstCarry + columns.append_to(schedule, kColumnDepth);

  std::array<std::uint32_t, kMostCounted> worth{};
  std::uint32_t weight = 0;
  for (std::size_t plane = kFirstCarry; plane < counted; ++plane) {
    weight = weights[columns.last_of_group(plane - kFirstCarry, kColumnDepth) - 1];
    worth[plane] = weight << kColumnDepth;
  }
  for (unsigned bit = 0; bit < kColumnDepth; ++bit) worth[1 + bit] = weight << bit;
  const std::uint32_t most = std::accumulate(worth.begin(), worth.begin() + counted, 0U);

  // Level b takes the carries from ends[b] to the next end.
  std::array<std::size_t, kMostLevels + kLevelDepth + 1> ends;
  ends.fill(counted);
  for (unsigned level = 0; most >> level != 0; ++level, ++schedule[0]) {
    // No carry is worth a bit below the group's size, nor any plane more than the last carry.
    const std::size_t rated = level < kColumnDepth ? kFirstCarry : counted;
    List planes;
    if (worth[counted - 1] >> level != 0) {
      for (std::size_t plane = 1; plane < rated; ++plane)
        planes.add(plane, worth[plane] >> level & 1U);
    }
    for (std::size_t plane = ends[level]; plane < ends[level + 1]; ++plane) planes.add(plane);
    ends[level + kLevelDepth + 1] =
        ends[level + kLevelDepth] + planes.append_to(schedule, kLevelDepth);
  }
}

}  // namespace walshkde
