#include "common/http_fields.h"

#include <absl/strings/escaping.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <ctime>

#include "common/text.h"

namespace tiercache::http {
namespace {

constexpr auto npos = std::string_view::npos;
constexpr std::array kMonths{"Jan", "Feb", "Mar", "Apr", "May", "Jun",
                             "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"};

// Digits alone, saturating at `limit`.
std::optional<uint64_t> parse_capped(std::string_view text, uint64_t limit) {
  if (text.empty() || text.find_first_not_of("0123456789") != npos) return std::nullopt;
  return std::min(parse_unsigned(text).value_or(limit), limit);
}

// In `pattern`, D, Y, h, m and s stand for digits, N for the month's letters, and * for anything.
std::optional<Date> match_date(std::string_view text, std::string_view pattern) {
  if (text.size() != pattern.size()) return std::nullopt;
  constexpr std::string_view kFields = "DYhms";
  std::array<int, kFields.size()> values{};
  for (size_t i = 0; i < text.size(); ++i) {
    if (const size_t field = kFields.find(pattern[i]); field != npos) {
      const bool padding = text[i] == ' ' && pattern[i] == 'D' && pattern[i + 1] == 'D';
      if (!padding && (text[i] < '0' || text[i] > '9')) return std::nullopt;
      values[field] = values[field] * 10 + (padding ? 0 : text[i] - '0');
    } else if (pattern[i] != 'N' && pattern[i] != '*' &&
               to_lower(pattern[i]) != to_lower(text[i])) {
      return std::nullopt;
    }
  }
  const std::string_view name = text.substr(pattern.find('N'), 3);
  const auto* month = std::find_if(kMonths.begin(), kMonths.end(),
                                   [&](const char* known) { return iequals(known, name); });
  auto [day, year, hour, minute, second] = values;
  if (pattern.find("YYYY") == npos) year += year < 70 ? 2000 : 1900;
  const std::chrono::year_month_day date{std::chrono::year(year),
                                         std::chrono::month(month - kMonths.begin() + 1),
                                         std::chrono::day(day)};
  if (!date.ok() || hour > 23 || minute > 59 || second > 60) return std::nullopt;
  return std::chrono::sys_days(date) + Seconds(hour * 3600 + minute * 60 + second);
}

}  // namespace

std::vector<std::string_view> list_members(std::string_view list) {
  std::vector<std::string_view> members;
  bool in_quotes = false;
  size_t start = 0;
  for (size_t i = 0; i <= list.size(); ++i) {
    if (i == list.size() || (list[i] == ',' && !in_quotes)) {
      if (const auto member = trim(list.substr(start, i - start)); !member.empty())
        members.push_back(member);
      start = i + 1;
    } else if (list[i] == '"') {
      in_quotes = !in_quotes;
    } else if (list[i] == '\\' && in_quotes && i + 1 < list.size()) {
      ++i;
    }
  }
  return members;
}

std::optional<Seconds> parse_delta_seconds(std::string_view text) {
  const auto seconds = parse_capped(text, uint64_t{1} << 31);
  return seconds ? std::optional(Seconds(*seconds)) : std::nullopt;
}

std::optional<Date> parse_date(std::string_view text) {
  if (const auto date = match_date(text, "***, DD NNN YYYY hh:mm:ss GMT")) return date;
  if (const auto date = match_date(text, "*** NNN DD hh:mm:ss YYYY")) return date;
  const size_t comma = text.find(',');
  return comma == npos ? std::nullopt : match_date(text.substr(comma), ", DD-NNN-YY hh:mm:ss GMT");
}

std::string format_date(Date date) {
  constexpr std::array kDays{"Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"};
  const time_t seconds = date.time_since_epoch().count();
  tm parts{};
  gmtime_r(&seconds, &parts);
  std::array<char, 96> text;
  std::snprintf(text.data(), text.size(), "%s, %02d %s %04d %02d:%02d:%02d GMT",
                kDays[parts.tm_wday], parts.tm_mday, kMonths[parts.tm_mon], parts.tm_year + 1900,
                parts.tm_hour, parts.tm_min, parts.tm_sec);
  return text.data();
}

Directives::Directives(std::string_view field) {
  for (const std::string_view member : list_members(field)) {
    const size_t equals = member.find('=');
    std::string_view value = equals == npos ? "" : member.substr(equals + 1);
    if (value.size() >= 2 && value.front() == '"' && value.back() == '"') {
      value = value.substr(1, value.size() - 2);
    }
    directives_.emplace_back(to_lower(member.substr(0, equals)), value);
  }
}

bool Directives::has(std::string_view name) const { return seconds(name).has_value(); }

std::optional<Seconds> Directives::seconds(std::string_view name, Seconds otherwise) const {
  for (const auto& [known, value] : directives_) {
    if (known == name) return parse_delta_seconds(value).value_or(otherwise);
  }
  return std::nullopt;
}

bool weakly_equal(std::string_view a, std::string_view b) {
  const auto opaque = [](std::string_view etag) {
    return etag.substr(etag.starts_with("W/") ? 2 : 0);
  };
  return opaque(a) == opaque(b);
}

std::optional<ContentRange> parse_content_range(std::string_view text) {
  const size_t dash = text.find('-');
  const size_t slash = text.find('/');
  if (!istarts_with(text, "bytes ") || dash == npos || slash == npos || slash < dash)
    return std::nullopt;
  const auto first = parse_unsigned(trim(text.substr(6, dash - 6)));
  const auto last = parse_unsigned(text.substr(dash + 1, slash - dash - 1));
  const auto size = parse_unsigned(text.substr(slash + 1));
  if (!first || !last || *last < *first || *last >= size.value_or(kNoEnd - 1) ||
      (size ? *size >= kNoEnd : text.substr(slash + 1) != "*")) {
    return std::nullopt;
  }
  return ContentRange{{*first, *last + 1}, size};
}

std::optional<std::vector<RangeSpec>> parse_range(std::string_view text) {
  if (!istarts_with(text, "bytes=")) return std::nullopt;
  std::vector<RangeSpec> ranges;
  for (const std::string_view member : split(text.substr(6), ',')) {
    const size_t dash = member.find('-');
    if (dash == npos) return std::nullopt;
    const auto first = parse_capped(member.substr(0, dash), kNoEnd - 1);
    const auto last = parse_capped(member.substr(dash + 1), kNoEnd - 1);
    if (dash == 0 && last) {
      ranges.push_back({0, *last, true});
    } else if (first && dash + 1 == member.size()) {
      ranges.push_back({*first, kNoEnd});
    } else if (first && last && *first <= *last) {
      ranges.push_back(RangeSpec::of({*first, *last + 1}));
    } else {
      return std::nullopt;
    }
  }
  if (ranges.empty()) return std::nullopt;
  return ranges;
}

std::string format_range(const RangeSpec& range) {
  if (range.from_end) return "-" + std::to_string(range.length);
  const bool open = range.length >= kNoEnd - range.offset;
  return std::to_string(range.offset) + "-" +
         (open ? "" : std::to_string(range.offset + range.length - 1));
}

std::string basic_authorization(const std::string& credentials) {
  return "Basic " + absl::Base64Escape(credentials);
}

std::optional<std::string> basic_credentials(std::string_view authorization) {
  std::string credentials;
  if (!istarts_with(authorization, "Basic ") ||
      !absl::Base64Unescape(std::string(authorization.substr(6)), &credentials)) {
    return std::nullopt;
  }
  return credentials;
}

}  // namespace tiercache::http
