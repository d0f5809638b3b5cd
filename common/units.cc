#include "common/units.h"

#include <fmt/core.h>

#include <array>
#include <charconv>
#include <cmath>
#include <span>

#include "common/text.h"

namespace tiercache {
namespace {

struct Unit {
  std::string_view name;
  long double factor;
};

constexpr Unit kSizeUnits[] = {
    {"", 1},         {"b", 1},     {"k", 0x1p10},   {"kib", 0x1p10}, {"kb", 1e3}, {"m", 0x1p20},
    {"mib", 0x1p20}, {"mb", 1e6},  {"g", 0x1p30},   {"gib", 0x1p30}, {"gb", 1e9}, {"t", 0x1p40},
    {"tib", 0x1p40}, {"tb", 1e12}, {"pib", 0x1p50}, {"p", 0x1p50},   {"pb", 1e15}};
constexpr Unit kTimeUnits[] = {{"", 1e3},    {"ms", 1},    {"s", 1e3},  {"m", 6e4},
                               {"min", 6e4}, {"h", 3.6e6}, {"d", 864e5}};

std::optional<uint64_t> parse_quantity(std::string_view text, std::span<const Unit> units,
                                       long double limit) {
  text = trim(text);
  const size_t digits = std::min(text.find_first_not_of("0123456789."), text.size());
  long double number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + digits, number);
  if (error != std::errc() || end != text.data() + digits) return std::nullopt;
  for (const Unit& unit : units) {
    if (iequals(unit.name, trim(text.substr(digits))) && number * unit.factor < limit) {
      return static_cast<uint64_t>(std::llround(number * unit.factor));
    }
  }
  return std::nullopt;
}

}  // namespace

Result<uint64_t> parse_size(std::string_view text) {
  if (const auto bytes = parse_quantity(text, kSizeUnits, 0x1p62)) return *bytes;
  return invalid(quoted(text) + " is not a size such as 512MiB, 2TB or a number of bytes");
}

std::string format_size(uint64_t bytes) {
  if (bytes < kKiB) return fmt::format("{} B", bytes);
  constexpr std::array kNames{"KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
  auto value = static_cast<double>(bytes) / kKiB;
  size_t unit = 0;
  for (; value >= 1023.95; ++unit) value /= kKiB;
  return fmt::format("{:.1f} {}", value, kNames.at(unit));
}

Result<Millis> parse_duration(std::string_view text) {
  if (const auto millis = parse_quantity(text, kTimeUnits, 0x1p42)) return Millis(*millis);
  return invalid(quoted(text) + " is not a duration such as 250ms, 90s, 5m, 2h or 7d");
}

}  // namespace tiercache
