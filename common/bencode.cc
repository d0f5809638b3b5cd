#include "common/bencode.h"

#include "common/text.h"

namespace tiercache {
namespace {

constexpr unsigned kDeepest = 64;
constexpr size_t kLongestNumber = 22;

// Each gives the length of the value at the start of `text`, or 0.
size_t measure_string(std::string_view text) {
  const size_t colon = text.substr(0, kLongestNumber).find(':');
  const auto size = colon == text.npos ? std::nullopt : parse_unsigned(text.substr(0, colon));
  return size && *size < text.size() - colon ? colon + 1 + *size : 0;
}

size_t measure(std::string_view text, unsigned depth) {
  if (text.empty() || depth > kDeepest) return 0;
  if (text[0] == 'i') {
    const size_t end = text.substr(0, kLongestNumber).find('e');
    const size_t first = text.starts_with("i-") ? 2 : 1;
    return end != text.npos && parse_unsigned(text.substr(first, end - first)) ? end + 1 : 0;
  }
  if (text[0] != 'l' && text[0] != 'd') return measure_string(text);
  bool at_key = text[0] == 'd';
  for (size_t at = 1; at < text.size(); at_key = text[0] == 'd' && !at_key) {
    if (text[at] == 'e') return text[0] == 'l' || at_key ? at + 1 : 0;
    const size_t size =
        at_key ? measure_string(text.substr(at)) : measure(text.substr(at), depth + 1);
    if (size == 0) break;
    at += size;
  }
  return 0;
}

}  // namespace

Bencoded Bencoded::parse(std::string_view text) {
  return Bencoded(text.substr(0, measure(text, 0)));
}

std::optional<uint64_t> Bencoded::number() const {
  return raw_.starts_with('i') ? parse_unsigned(raw_.substr(1, raw_.size() - 2)) : std::nullopt;
}

std::string_view Bencoded::text() const {
  return measure_string(raw_) == 0 ? std::string_view() : raw_.substr(raw_.find(':') + 1);
}

Bencoded Bencoded::operator[](std::string_view key) const {
  Bencoded found;
  if (!is_dictionary()) return found;
  each([&](std::string_view name, Bencoded value) {
    if (!found && name == key) found = value;
  });
  return found;
}

void Bencoded::each(const std::function<void(std::string_view, Bencoded)>& visit) const {
  if (!is_dictionary() && !raw_.starts_with('l')) return;
  for (std::string_view rest = raw_.substr(1); rest.size() > 1;) {
    const Bencoded key = is_dictionary() ? parse(rest) : Bencoded();
    const Bencoded value = parse(rest.substr(key.raw_.size()));
    rest.remove_prefix(key.raw_.size() + value.raw_.size());
    visit(key.text(), value);
  }
}

}  // namespace tiercache
