#include "placement/table/headings.h"

#include <algorithm>
#include <cmath>
#include <string>

#include "common/text.h"

namespace tiercache::table {
namespace {

constexpr size_t kLongestHeading = 200;

std::optional<double> parse_time_unit(std::string_view text) {
  constexpr std::pair<std::string_view, double> kUnits[] = {{"ns|nanosecond", 1e-9},
                                                            {"us|\xC2\xB5s|usec|microsecond", 1e-6},
                                                            {"ms|msec|millisecond", 1e-3},
                                                            {"s|sec|second", 1},
                                                            {"min|minute", 60},
                                                            {"h|hr|hour", 3600},
                                                            {"d|day", 86400},
                                                            {"week", 7 * 86400},
                                                            {"mo|month", 30 * 86400},
                                                            {"yr|year", 365 * 86400}};
  const std::string word = to_lower(trim(text));
  for (const auto& [names, seconds] : kUnits) {
    for (const std::string_view name : split(names, '|')) {
      if (word == name || (name.size() > 2 && word == std::string(name) + 's')) return seconds;
    }
  }
  return std::nullopt;
}

// As in parse_size(), a lone K, M, G, T or P is binary.
std::optional<double> parse_amount_unit(std::string_view word, bool b_is_bit) {
  if (word.empty()) return std::nullopt;
  double bytes = 1;
  if (const size_t prefix = std::string_view("kmgtp").find(word[0]); prefix != word.npos) {
    const bool binary = word.size() == 1 || word[1] == 'i';
    bytes = std::pow(binary ? 1024 : 1000, prefix + 1);
    if (word.size() == 1) return bytes;
    word.remove_prefix(binary ? 2 : 1);
  }
  if (word == "bit" || word == "bits" || (word == "b" && b_is_bit)) return bytes / 8;
  if (word == "b" || word == "byte" || word == "bytes") return bytes;
  return std::nullopt;
}

// East Asian keyboards type their own brackets.
std::string with_plain_brackets(std::string_view heading) {
  std::string text(heading.substr(0, kLongestHeading));
  for (const auto& [wide, plain] : {std::pair("（", "("), std::pair("）", ")")}) {
    const std::string_view mark = wide;
    for (size_t at = 0; (at = text.find(mark, at)) != text.npos;)
      text.replace(at, mark.size(), plain);
  }
  return text;
}

// Tries `parse` from each word to the next bracket or comma. Returns where it first succeeds.
template <typename Parse>
size_t find_unit(std::string_view heading, Parse parse) {
  for (size_t start = 0; start < heading.size(); ++start) {
    const char before = start == 0 ? ' ' : heading[start - 1];
    const bool in_brackets = before == '(' || before == '[';
    if (!in_brackets && before != ' ' && before != '_') continue;
    const std::string_view rest = heading.substr(start);
    const std::string_view part = trim(rest.substr(0, rest.find_first_of("()[],;")));
    if (part.size() > (in_brackets ? 0 : 1) && parse(part)) return start;  // not "node b"
  }
  return heading.npos;
}

}  // namespace

std::optional<DataUnit> parse_data_unit(std::string_view text) {
  std::string lower = to_lower(text);
  std::replace(lower.begin(), lower.end(), '_', ' ');
  const std::string_view unit = lower;
  std::optional<double> seconds = 0;
  size_t end = std::min(unit.find('/'), unit.find("per"));
  if (end != unit.npos) {
    seconds = parse_time_unit(unit.substr(end + (unit[end] == '/' ? 1 : 3)));
  } else if (unit.ends_with("bps")) {
    seconds = 1;
    end = unit.size() - 2;
  }
  const bool b_is_bit = seconds == 1 && (text.find('B') == text.npos || text.ends_with("BPS"));
  const auto bytes = parse_amount_unit(trim(unit.substr(0, end)), b_is_bit);
  if (!bytes || !seconds) return std::nullopt;
  return DataUnit{*bytes, *seconds};
}

std::optional<DataUnit> data_unit_in(std::string_view heading) {
  std::optional<DataUnit> unit;
  find_unit(with_plain_brackets(heading),
            [&](std::string_view part) { return unit = parse_data_unit(part); });
  return unit;
}

std::optional<double> time_unit_in(std::string_view heading) {
  std::optional<double> unit;
  find_unit(with_plain_brackets(heading),
            [&](std::string_view part) { return unit = parse_time_unit(part); });
  return unit;
}

std::string without_unit(std::string_view heading) {
  std::string stem = with_plain_brackets(heading);
  const auto is_unit = [](std::string_view part) {
    return parse_data_unit(part) || parse_time_unit(part);
  };
  stem.resize(std::min(stem.size(), find_unit(stem, is_unit)));
  if (stem.ends_with(" in ") || stem.ends_with("_in_")) stem.resize(stem.size() - 3);
  return stem;
}

}  // namespace tiercache::table
