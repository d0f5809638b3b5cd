// The syntax of HTTP's field values (RFC 9110 and 9111). Pure functions.
#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/range.h"

namespace tiercache::http {

using Seconds = std::chrono::seconds;
using Date = std::chrono::sys_seconds;

// The members of a comma-separated list, in which quoted strings may hold commas.
std::vector<std::string_view> list_members(std::string_view list);

// Digits alone; a huge number becomes 2^31 seconds.
std::optional<Seconds> parse_delta_seconds(std::string_view text);
// Any of the three forms that HTTP allows.
std::optional<Date> parse_date(std::string_view text);
std::string format_date(Date date);

// The directives of a Cache-Control field.
class Directives {
 public:
  explicit Directives(std::string_view field);

  bool has(std::string_view name) const;
  // The first value given for `name`. One that is missing or malformed counts as `otherwise`.
  std::optional<Seconds> seconds(std::string_view name, Seconds otherwise = Seconds(0)) const;

 private:
  std::vector<std::pair<std::string, std::string>> directives_;
};

constexpr bool is_strong_etag(std::string_view etag) {
  return !etag.empty() && !etag.starts_with("W/") && !etag.starts_with("w/");
}
// The weak comparison: equal but for a W/ prefix.
bool weakly_equal(std::string_view a, std::string_view b);

struct ContentRange {
  ByteRange range;
  std::optional<uint64_t> size;
};
// "bytes 0-99/1000" or "bytes 0-99/*".
std::optional<ContentRange> parse_content_range(std::string_view text);

// The ranges of a Range field; absent if it is malformed or not in bytes.
std::optional<std::vector<RangeSpec>> parse_range(std::string_view text);
// "0-99", "100-" or "-50".
std::string format_range(const RangeSpec& range);

// The Authorization value for "user:password", and back.
std::string basic_authorization(const std::string& credentials);
std::optional<std::string> basic_credentials(std::string_view authorization);

}  // namespace tiercache::http
