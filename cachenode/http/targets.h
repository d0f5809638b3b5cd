// Maps the targets of HTTP requests onto names. Pure functions.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "common/address.h"
#include "common/name.h"

namespace tiercache::http {

// Serves the URLs under `url` at the paths under `prefix`. Both end in a slash.
struct Mount {
  std::string prefix;
  std::string url;
  std::string credentials;

  // "PREFIX=URL"
  static Result<Mount> parse(std::string_view text);
};

struct Ways {
  std::vector<Mount> mounts;
  bool forward_proxy = true;
  bool gateway = true;
};

struct Target {
  enum class Way { kProxy, kMount, kGateway, kContentId };

  Name name;
  Way way = Way::kProxy;
  const Mount* mount = nullptr;
};

// A mount with a prefix of its own comes first, then content IDs and the gateway, then a mount at
// "/". Fails with kInvalid, kForbidden or kNotFound.
Result<Target> resolve_target(const Ways& ways, std::string_view target);

// For a request that was intercepted on its way to `destination`.
Result<Target> intercepted_target(const HostPort& destination, std::string_view host,
                                  std::string_view target);

// A Location header's value as this client needs it, so that it stays with the cache if it can.
// With credentials it leaves for another host, which the client must see to be another.
std::string location_for_client(const Target& target, std::string_view location,
                                bool has_credentials);

// A Set-Cookie header's value, confined to the paths under which this client sees its origin.
std::string cookie_for_client(const Target& target, std::string_view cookie);

}  // namespace tiercache::http
