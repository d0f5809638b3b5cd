#include "cachenode/p2p/options.h"

#include "common/text.h"

namespace tiercache::p2p {
namespace {

constexpr std::string_view kBase32 = "abcdefghijklmnopqrstuvwxyz234567";
constexpr size_t kBase32Digits = kInfoHashSize * 8 / 5;

std::optional<std::string> from_base32(std::string_view text) {
  std::string bytes;
  unsigned bits = 0;
  unsigned count = 0;
  for (const char digit : to_lower(text)) {
    const size_t value = kBase32.find(digit);
    if (value == std::string::npos) return std::nullopt;
    bits = bits << 5 | value;
    if ((count += 5) >= 8) bytes += static_cast<char>(bits >> (count -= 8));
  }
  return bytes;
}

}  // namespace

Result<InfoHash> parse_infohash(std::string_view text) {
  std::string_view digits = trim(text);
  for (const std::string_view prefix : {"urn:btih:", "urn:btmh:1220"}) {
    if (istarts_with(digits, prefix)) digits.remove_prefix(prefix.size());
  }
  const auto raw =
      digits.size() == kBase32Digits ? from_base32(digits) : from_hex(to_lower(digits));
  if (!raw || (raw->size() != kInfoHashSize && raw->size() != 32))
    return invalid(quoted(text) + " is not an infohash of 40 or 64 hexadecimal digits");
  return raw->substr(0, kInfoHashSize);
}

Status add_infohash(std::set<InfoHash>& set, std::string_view text) {
  constexpr std::string_view kMagnet = "magnet:?";
  std::vector<std::string_view> topics;
  if (istarts_with(trim(text), kMagnet)) {
    for (const std::string_view field : split(trim(text).substr(kMagnet.size()), '&')) {
      if (istarts_with(field, "xt=urn:bt")) topics.push_back(field.substr(3));
    }
  }
  if (topics.empty()) topics = {text};
  for (const std::string_view topic : topics) {
    const auto infohash = parse_infohash(topic);
    if (!infohash) return infohash.error();
    set.insert(*infohash);
  }
  return {};
}

Status add_protocols(Options& options, std::string_view text) {
  const std::set<std::string> known{"bittorrent", "gnutella", "fasttrack", "http", "none"};
  for (const std::string_view name : split(text, ',')) {
    if (!known.contains(to_lower(name)))
      return invalid(quoted(name) + " is not one of bittorrent, gnutella, fasttrack, http, none");
    options.protocols.insert(to_lower(name));
  }
  return {};
}

}  // namespace tiercache::p2p
