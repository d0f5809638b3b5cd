// Small operations on ASCII text, independent of the locale.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace tiercache {

constexpr char to_lower(char c) { return c >= 'A' && c <= 'Z' ? static_cast<char>(c + 32) : c; }
std::string to_lower(std::string_view text);

constexpr bool iequals(std::string_view a, std::string_view b) {
  if (a.size() != b.size()) return false;
  for (size_t i = 0; i < a.size(); ++i) {
    if (to_lower(a[i]) != to_lower(b[i])) return false;
  }
  return true;
}
constexpr bool istarts_with(std::string_view text, std::string_view prefix) {
  return iequals(text.substr(0, prefix.size()), prefix);
}

std::string_view trim(std::string_view text);
// The trimmed parts between separators, without the empty ones.
std::vector<std::string_view> split(std::string_view text, char separator);

// Decimal digits and nothing else.
std::optional<uint64_t> parse_unsigned(std::string_view text);

std::string to_hex(std::string_view bytes);
std::optional<std::string> from_hex(std::string_view hex);

std::string percent_encoded(std::string_view text, bool (*is_plain)(char));
// A "%" without two hex digits after it stays as it is.
std::string percent_decoded(std::string_view text);

// `text` with control characters as \xNN, safe for a terminal or a line of a log.
std::string printable(std::string_view text);
// Printable, in quotes, and cut to a length that suits an error message.
struct Quoted {
  std::string operator()(std::string_view text) const;
};
inline constexpr Quoted quoted;  // an object, so that look-up never prefers std::quoted

// "1 file" or "2 files"
std::string counted(uint64_t count, std::string_view noun);

// The candidate that `word` is most likely a misspelling of, or "" if none is close.
std::string nearest_word(std::string_view word, const std::vector<std::string>& candidates);

}  // namespace tiercache
