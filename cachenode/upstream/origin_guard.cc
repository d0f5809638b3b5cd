#include "cachenode/upstream/origin_guard.h"

#include <algorithm>

#include "common/text.h"

namespace tiercache {

Status OriginGuard::allow(std::string_view rule) {
  if (const auto network = Cidr::parse(rule)) {
    networks_.push_back(*network);
    return {};
  }
  const bool wildcard = rule.starts_with("*.");
  const std::string host(rule.substr(wildcard ? 1 : 0));
  auto origin = HostPort::parse(host);
  if (!origin) origin = HostPort::parse(host + ":0");
  if (!origin) return invalid(quoted(rule) + " is not a network, a host or host:port");
  hosts_.push_back(*origin);
  return {};
}

bool OriginGuard::permits(const HostPort& origin, const IpAddress& address) const {
  const auto names_it = [&](const HostPort& rule) {
    return (rule.port == 0 || rule.port == origin.port) &&
           (rule.host.starts_with('.') ? origin.host.ends_with(rule.host)
                                       : origin.host == rule.host);
  };
  return address.is_public() || std::any_of(hosts_.begin(), hosts_.end(), names_it) ||
         std::any_of(networks_.begin(), networks_.end(),
                     [&](const Cidr& network) { return network.contains(address); });
}

Error OriginGuard::refusal(const HostPort& origin) {
  return {Fault::kForbidden, origin.str() +
                                 " has a loopback, link-local or private address; "
                                 "name it with --allow-origin to fetch from it"};
}

}  // namespace tiercache
