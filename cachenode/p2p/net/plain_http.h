// Which intercepted HTTP connections the HTTP front end can take without changing their meaning.
#pragma once

#include "cachenode/p2p/protocol.h"
#include "common/address.h"

namespace tiercache::p2p {

inline constexpr size_t kLongestOpening = 8 * kKiB;

// Requests that make the connection itself mean something do not match.
Match match_http(std::string_view opening);

// Blocks. Whether the Host of the request leads to `server`, or it has none. The front end fetches
// by name, so a forged Host poisons nothing; but its sender wants what `server` has.
bool host_leads_to(std::string_view opening, const IpAddress& server);

}  // namespace tiercache::p2p
