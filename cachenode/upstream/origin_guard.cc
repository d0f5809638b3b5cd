#include "cachenode/upstream/origin_guard.h"

#include <ifaddrs.h>

#include <algorithm>

#include "common/text.h"

namespace tiercache {
namespace {

bool is_wildcard(const IpAddress& address) {
  return address.str() == "0.0.0.0" || address.str() == "::";
}

// True if in doubt.
bool is_this_machine(const IpAddress& address) {
  ifaddrs* interfaces = nullptr;
  if (address.is_loopback() || getifaddrs(&interfaces) != 0) return true;
  bool found = false;
  for (const ifaddrs* at = interfaces; at != nullptr; at = at->ifa_next)
    found |= at->ifa_addr != nullptr && IpAddress::of(*at->ifa_addr) == address;
  freeifaddrs(interfaces);
  return found;
}

// A connection to the wildcard goes to loopback.
bool leads_to(const IpAddress& address, const IpAddress& listener) {
  return address == listener || is_wildcard(address) ||
         (is_wildcard(listener) && is_this_machine(address));
}

}  // namespace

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
  for (const HostPort& own : shielded_) {
    if (own.port == origin.port && leads_to(address, IpAddress::parse(own.host).value()))
      return false;
  }
  const auto names_it = [&](const HostPort& rule) {
    return (rule.port == 0 || rule.port == origin.port) &&
           (rule.host.starts_with('.') ? origin.host.ends_with(rule.host)
                                       : origin.host == rule.host);
  };
  return address.is_public() || std::any_of(hosts_.begin(), hosts_.end(), names_it) ||
         std::any_of(networks_.begin(), networks_.end(),
                     [&](const Cidr& network) { return network.contains(address); });
}

Error OriginGuard::refusal(const HostPort& origin) const {
  const bool own_port = std::any_of(shielded_.begin(), shielded_.end(),
                                    [&](const HostPort& own) { return own.port == origin.port; });
  return {Fault::kForbidden, origin.str() +
                                 " has a loopback, link-local or private address; "
                                 "name it with --allow-origin to fetch from it" +
                                 (own_port ? ", unless it is this node's own port" : "")};
}

}  // namespace tiercache
