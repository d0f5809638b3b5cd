#include "cachenode/core/client_rules.h"

#include <algorithm>

#include "common/text.h"

namespace tiercache {

void Caller::note_header(std::string_view name, std::string_view value) {
  constexpr std::string_view kScheme = "Bearer ";
  if (iequals(name, "Authorization") && istarts_with(value, kScheme))
    token = trim(value.substr(kScheme.size()));
  for (const char* telltale :
       {"Via", "Forwarded", "X-Forwarded-For", "X-Real-IP", "Origin", "Referer", "Sec-Fetch-Site"})
    second_hand |= iequals(name, telltale);
}

Status ClientRules::admit(const IpAddress& client) const {
  const auto holds = [&](const Cidr& network) { return network.contains(client); };
  if (allowed.empty() ? !client.is_public() : std::any_of(allowed.begin(), allowed.end(), holds))
    return {};
  return Error{Fault::kForbidden, client.str() + " may not use this node; see --allow-client"};
}

Status ClientRules::authorize(const Caller& caller) const {
  if (Status admitted = admit(caller.address); !admitted) return admitted;
  // Digests are compared, so that the time taken says nothing about a token.
  const auto is_shown = [&](const std::string& token) {
    return sha256(token) == sha256(caller.token);
  };
  if (caller.certified || std::any_of(tokens.begin(), tokens.end(), is_shown) ||
      (trust_loopback && caller.address.is_loopback() && !caller.second_hand)) {
    return {};
  }
  if (!caller.token.empty())
    return Error{Fault::kForbidden, "the token is not one that this node accepts"};
  return Error{Fault::kForbidden,
               "from " + (caller.second_hand ? "a proxy or a browser" : caller.address.str()) +
                   " this needs a token (--token-file), or the certificate of a node or an "
                   "administrator (--tls-cert)"};
}

}  // namespace tiercache
