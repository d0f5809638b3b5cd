// Decides which origins this node may connect to.
#pragma once

#include <string>
#include <vector>

#include "common/address.h"

namespace tiercache {

// Public addresses are allowed; loopback, link-local and private ones only where a rule names
// them; the node's own ports never. Set it up first; after that it is thread-safe.
class OriginGuard {
 public:
  // A network, an address, a host, "*.domain", or "host:port". Fails with kInvalid.
  Status allow(std::string_view rule);
  void allow(HostPort origin) { hosts_.push_back(std::move(origin)); }
  // One of the node's own, on which a caller from this machine counts for more than others.
  void shield(HostPort listener) { shielded_.push_back(std::move(listener)); }

  // `address` is what the host of `origin` resolved to.
  bool permits(const HostPort& origin, const IpAddress& address) const;
  Error refusal(const HostPort& origin) const;

 private:
  std::vector<Cidr> networks_;
  std::vector<HostPort> hosts_;  // port 0 stands for any
  std::vector<HostPort> shielded_;
};

}  // namespace tiercache
