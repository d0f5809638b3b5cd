// Who may use a node, and how much of it. The same for every front end.
#pragma once

#include <algorithm>
#include <vector>

#include "common/address.h"
#include "common/hash.h"
#include "common/units.h"

namespace tiercache {

struct ClientRules {
  std::vector<Cidr> allowed;  // if empty: loopback and private networks, so never an open proxy
  size_t max_connections = 20'000;
  Millis idle_timeout = std::chrono::minutes(2);

  Status admit(const IpAddress& client) const {
    const auto holds = [&](const Cidr& network) { return network.contains(client); };
    if (allowed.empty() ? !client.is_public()
                        : std::any_of(allowed.begin(), allowed.end(), holds)) {
      return {};
    }
    return Error{Fault::kForbidden, client.str() + " may not use this node; see --allow-client"};
  }
};

// Stands for a client in the replacement policy.
inline uint64_t client_key(const IpAddress& client) {
  return xxh3({reinterpret_cast<const char*>(client.bytes.data()), client.bytes.size()});
}

}  // namespace tiercache
