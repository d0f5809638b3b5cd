#include "cachenode/p2p/options.h"

#include "common/text.h"

namespace tiercache::p2p {

Result<InfoHash> parse_infohash(std::string_view text) {
  constexpr std::string_view kPrefix = "urn:btih:";
  std::string_view digits = trim(text);
  if (istarts_with(digits, kPrefix)) digits.remove_prefix(kPrefix.size());
  const auto raw = from_hex(to_lower(digits));
  if (!raw || (raw->size() != kInfoHashSize && raw->size() != 32))
    return invalid(quoted(text) + " is not an infohash of 40 or 64 hexadecimal digits");
  return raw->substr(0, kInfoHashSize);
}

Status add_infohash(std::set<InfoHash>& set, std::string_view text) {
  const auto infohash = parse_infohash(text);
  if (!infohash) return infohash.error();
  set.insert(*infohash);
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
