// Who may use a node, and how much of it. The same for every front end.
#pragma once

#include <string>
#include <vector>

#include "common/address.h"
#include "common/hash.h"
#include "common/live.h"
#include "common/units.h"

namespace tiercache {

// What is known of someone who wants more than to read.
struct Caller {
  IpAddress address;
  bool certified = false;    // by a verified certificate of a node or an administrator
  bool second_hand = false;  // a proxy or a browser sent it, so its address proves nothing
  std::string token;

  void note_header(std::string_view name, std::string_view value);
};

struct ClientRules {
  std::vector<Cidr> allowed;  // if empty: loopback and private networks, so never an open proxy
  size_t max_connections = 20'000;
  Millis idle_timeout = std::chrono::minutes(2);
  bool trust_loopback = true;
  std::vector<std::string> tokens;
  std::vector<std::string> admin_hosts;  // the DNS names under which the status page answers

  // Both fail with kForbidden. The second is for administrative calls and uploads.
  Status admit(const IpAddress& client) const;
  Status authorize(const Caller& caller) const;
};

// Stands for a client in the replacement policy.
inline uint64_t client_key(const IpAddress& client) {
  return xxh3({reinterpret_cast<const char*>(client.bytes.data()), client.bytes.size()});
}

}  // namespace tiercache
