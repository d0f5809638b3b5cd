// Squid's native format, and the common and combined formats of Apache and nginx.
#include <algorithm>
#include <charconv>
#include <ctime>

#include "common/text.h"
#include "placement/trace/record.h"

namespace tiercache::trace {
namespace {

std::string_view take_word(std::string_view& text) {
  const auto blank = [](char c) { return c == ' ' || c == '\t'; };
  const auto* begin = std::find_if_not(text.begin(), text.end(), blank);
  const auto* end = std::find_if(begin, text.end(), blank);
  text = {end, text.end()};
  return {begin, end};
}

// tiercached ends a line with " range=100-199 size=12345 outcome=hit".
void read_extras(std::string_view rest, Record& record) {
  rest = rest.substr(rest.rfind('"') + 1);
  for (std::string_view word = take_word(rest); !word.empty(); word = take_word(rest)) {
    if (word.starts_with("range=")) record.ranges = word.substr(6);
    if (word.starts_with("outcome=")) record.outcome = word.substr(8);
    if (word.starts_with("size=")) record.size = parse_unsigned(word.substr(5));
  }
}

// Takes a number of `least` to `most` digits, and then one of `ends` unless the text is over.
bool take_number(std::string_view& text, size_t least, size_t most, std::string_view ends,
                 int& value) {
  size_t digits = 0;
  for (value = 0;
       digits < std::min(most, text.size()) && text[digits] >= '0' && text[digits] <= '9';
       ++digits) {
    value = 10 * value + (text[digits] - '0');
  }
  text.remove_prefix(digits);
  if (digits < least) return false;
  if (ends.empty() || text.empty()) return true;
  const bool ends_well = ends.find(text[0]) != ends.npos;
  text.remove_prefix(1);
  return ends_well;
}

bool take_day(std::string_view& text, std::tm& date) {
  if (text.find_first_of("-/") == 4) {
    return take_number(text, 4, 4, "-/", date.tm_year) &&
           take_number(text, 1, 2, "-/", date.tm_mon) &&
           take_number(text, 1, 2, "T ", date.tm_mday);
  }
  // 01/02/2026 is left unread, since countries differ on it.
  if (text.find_first_not_of("0123456789") == text.find('.')) {
    return take_number(text, 1, 2, ".", date.tm_mday) &&
           take_number(text, 1, 2, ".", date.tm_mon) && take_number(text, 4, 4, " ", date.tm_year);
  }
  if (!take_number(text, 1, 2, "/- ", date.tm_mday) || text.size() < 4) return false;
  const size_t month =
      std::string_view("Jan/Feb/Mar/Apr/May/Jun/Jul/Aug/Sep/Oct/Nov/Dec/").find(text.substr(0, 3));
  text.remove_prefix(4);
  date.tm_mon = static_cast<int>(month / 4 + 1);
  return month % 4 == 0 && take_number(text, 4, 4, ": ", date.tm_year);
}

}  // namespace

std::optional<double> parse_seconds(std::string_view text) {
  double seconds = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), seconds);
  if (error != std::errc() || end != text.end() || !(seconds >= 0 && seconds < 1e18)) return {};
  return seconds;
}

void read_request_line(std::string_view line, Record& record) {
  if (line.empty()) return;
  record.method = take_word(line);
  record.name = trim(line.substr(0, line.rfind(" HTTP/")));
}

std::optional<double> parse_date(std::string_view text) {
  std::tm date{};
  if (!take_day(text, date) || date.tm_mon < 1 || date.tm_mon > 12) return std::nullopt;
  date.tm_year -= 1900;
  date.tm_mon -= 1;
  if (!text.empty() &&
      !(take_number(text, 1, 2, ":", date.tm_hour) && take_number(text, 2, 2, "", date.tm_min))) {
    return std::nullopt;
  }
  auto time = static_cast<double>(timegm(&date));
  if (text.starts_with(':')) {
    const size_t end = std::min(text.find_first_not_of("0123456789.", 1), text.size());
    const auto seconds = parse_seconds(text.substr(1, end - 1));
    if (!seconds) return std::nullopt;
    time += *seconds;
    text.remove_prefix(end);
  }
  text = trim(text);
  if (text.empty() || text == "Z" || text == "UTC") return time;
  const char sign = text[0];
  text.remove_prefix(1);
  int hours = 0;
  int minutes = 0;
  if ((sign != '+' && sign != '-') || !take_number(text, 2, 2, "", hours)) return std::nullopt;
  if (text.starts_with(':')) text.remove_prefix(1);
  if (!take_number(text, 0, 2, "", minutes) || !text.empty()) return std::nullopt;
  return time + (sign == '+' ? -60 : 60) * (60 * hours + minutes);
}

std::optional<Record> parse_squid(std::string_view line) {
  Record record;
  record.time = parse_seconds(take_word(line));
  if (!record.time || !parse_unsigned(take_word(line))) return std::nullopt;
  record.client = take_word(line);
  const std::string_view result = take_word(line);
  if (result.find('/') == result.npos) return std::nullopt;
  record.status = parse_unsigned(result.substr(result.find('/') + 1));
  record.sent = parse_unsigned(take_word(line));
  record.method = take_word(line);
  record.name = take_word(line);
  if (!record.status || !record.sent || record.name.empty()) return std::nullopt;
  read_extras(line, record);
  return record;
}

std::optional<Record> parse_combined(std::string_view line) {
  const size_t open = line.find(" [");
  const size_t close = line.find("] \"", open);
  if (close == line.npos) return std::nullopt;
  Record record;
  record.time = parse_date(line.substr(open + 2, close - open - 2));
  record.bad_time = !record.time;

  // Apache's vhost_combined has "host:port" before the client, and then the identity, "-".
  std::string_view who = line.substr(0, open);
  record.client = take_word(who);
  const std::string_view second = take_word(who);
  if (second != "-" && take_word(who) == "-" && !take_word(who).empty()) {
    record.site = record.client;
    record.client = second;
  }

  size_t end = close + 3;
  for (; end < line.size() && line[end] != '"'; ++end) end += line[end] == '\\' ? 1 : 0;
  if (end >= line.size()) return std::nullopt;
  read_request_line(line.substr(close + 3, end - close - 3), record);
  line.remove_prefix(end + 1);
  record.status = parse_unsigned(take_word(line));
  const std::string_view sent = take_word(line);
  record.sent = sent == "-" ? 0 : parse_unsigned(sent);
  if (!record.status || !record.sent) return std::nullopt;
  read_extras(line, record);
  return record;
}

}  // namespace tiercache::trace
