#include "core/text/cells.hpp"

#include <array>
#include <unordered_map>

namespace walshkde {
namespace {

class Spellings {
 public:
  std::int64_t place_of(std::string_view cell) {
    const auto [entry, is_new] = places_.try_emplace(cell, static_cast<std::int64_t>(list.size()));
    if (is_new) list.push_back(cell);
    return entry->second;
  }

  // `ending` holds the cell's last bytes, which tell short cells apart.
  std::int64_t place_of(std::string_view cell, std::uint64_t ending) {
    Recent& recent = recent_[(ending * 0x9e3779b97f4a7c15ULL) >> (64 - kRecentBits)];
    if (recent.ending != ending || recent.size != cell.size() ||
        (cell.size() > sizeof(ending) && list[static_cast<std::size_t>(recent.place)] != cell)) {
      recent = {ending, cell.size(), place_of(cell)};
    }
    return recent.place;
  }

  std::int64_t place_of_letter(const char* letter) {
    std::int64_t& known = letters_[static_cast<unsigned char>(*letter)];
    if (known == 0) known = 1 + place_of({letter, 1});
    return known - 1;
  }

  std::vector<std::string_view> list;

 private:
  static constexpr unsigned kRecentBits = 10;
  struct Recent {
    std::uint64_t ending = 0;
    std::size_t size = std::string_view::npos;
    std::int64_t place = 0;
  };

  // For cells of one byte: one more than their place, or 0 if they are new.
  std::array<std::int64_t, 256> letters_{};
  // A direct-mapped cache in front of the map.
  std::array<Recent, 1U << kRecentBits> recent_;
  std::unordered_map<std::string_view, std::int64_t> places_;
};

}  // namespace

std::optional<std::vector<std::string_view>> split_cells(std::string_view text, char delimiter,
                                                         std::size_t lines, std::size_t fields,
                                                         std::int64_t* cells) {
  // The last line feed stops every scan.
  if (text.empty() || text.back() != '\n') return std::nullopt;
  Spellings spellings;
  const char* next = text.data();
  const char* const end = next + text.size();
  for (std::size_t line = 0; line < lines; ++line) {
    if (next == end) return std::nullopt;
    for (std::size_t field = 0; field < fields; ++field) {
      const bool quoted = *next == '"';
      // Most cells are one digit.
      if (!quoted && *next != delimiter && *next != '\n' && next[1] == delimiter &&
          field + 1 < fields) {
        *cells++ = spellings.place_of_letter(next);
        next += 2;
        continue;
      }
      const char stop = quoted ? '"' : delimiter;
      const char* const first = quoted ? ++next : next;
      std::uint64_t ending = 0;
      for (; *next != stop && *next != '\n' && *next != '"'; ++next) {
        ending = ending << 8U | static_cast<unsigned char>(*next);
      }
      *cells++ = spellings.place_of({first, static_cast<std::size_t>(next - first)}, ending);
      if (quoted && *next++ != '"') return std::nullopt;
      if (*next++ != (field + 1 < fields ? delimiter : '\n')) return std::nullopt;
    }
  }
  if (next != end) return std::nullopt;
  return std::move(spellings.list);
}

}  // namespace walshkde
