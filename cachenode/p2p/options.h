// What an operator can set about interception and P2P caching.
#pragma once

#include <optional>
#include <set>
#include <string>
#include <vector>

#include "common/address.h"
#include "common/units.h"

namespace tiercache::p2p {

// 20 raw bytes: a v1 infohash, or a v2 one cut short as in a handshake.
using InfoHash = std::string;
inline constexpr size_t kInfoHashSize = 20;

// 40 or 64 hexadecimal digits or 32 in base32, bare or as in a magnet link's "urn:btih:…" or
// "urn:btmh:1220…".
Result<InfoHash> parse_infohash(std::string_view text);

struct Options {
  std::optional<HostPort> intercept;
  std::set<std::string> protocols;
  std::vector<std::string> local_peer_interfaces;
  std::set<InfoHash> allowed;  // if empty, all that are not denied
  std::set<InfoHash> denied;
  bool serve_unverified = false;
  bool share = true;  // with parents and children
  Millis deadline{2000};
  uint64_t memory = 512 * kMiB;  // the whole node's
};

// Also takes a magnet link, and adds each infohash that it has.
Status add_infohash(std::set<InfoHash>& set, std::string_view text);
// Names separated by commas.
Status add_protocols(Options& options, std::string_view text);

}  // namespace tiercache::p2p
