#include "client/router.h"

#include <ifaddrs.h>
#include <net/if.h>

#include <algorithm>
#include <bit>

#include "common/text.h"

namespace tiercache::client {
namespace {

constexpr const char* kServiceName = "_tiercache._tcp";
constexpr uint16_t kDnsPort = 53;
// A cache that the user named is worth a longer wait than one that may not exist.
constexpr Millis kNamedWait{5000};
constexpr Millis kDiscoveryWait{2000};

Result<HostPort> parse_dns_server(const std::string& text) {
  if (IpAddress::parse(text)) return HostPort{text, kDnsPort};
  auto server = HostPort::parse(text);
  return server ? server : invalid("the DNS server " + quoted(text) + " is not IP:PORT");
}

// The subnets of this machine's interfaces.
std::vector<Cidr> own_networks() {
  std::vector<Cidr> networks;
  ifaddrs* interfaces = nullptr;
  if (getifaddrs(&interfaces) != 0) return networks;
  for (const ifaddrs* at = interfaces; at != nullptr; at = at->ifa_next) {
    if (at->ifa_addr == nullptr || at->ifa_netmask == nullptr || !(at->ifa_flags & IFF_UP))
      continue;
    const auto address = IpAddress::of(*at->ifa_addr);
    const auto mask = IpAddress::of(*at->ifa_netmask);
    if (!address || !mask) continue;
    const size_t first_byte = address->is_v4() ? 12 : 0;
    Cidr network{*address, static_cast<unsigned>(8 * first_byte)};
    for (size_t i = first_byte; i < mask->bytes.size(); ++i) {
      network.bits += static_cast<unsigned>(std::popcount(mask->bytes.at(i)));
    }
    networks.push_back(network);
  }
  freeifaddrs(interfaces);
  return networks;
}

}  // namespace

bool is_transient(Fault fault) {
  return fault == Fault::kUnavailable || fault == Fault::kTimeout || fault == Fault::kOverloaded ||
         fault == Fault::kDamaged || fault == Fault::kLoop;
}

// One pass over the sources.
struct Router::Round {
  const Name* name;
  const Use& use;
  std::optional<Outcome> end;
  std::vector<Error> failures;  // of the caches tried
  std::optional<Error> answer;  // the last of them that a working cache gave

  Error summary() const {
    if (answer) return *answer;
    Error all = failures.front();
    for (size_t i = 1; i < failures.size(); ++i) all.message += "; " + failures[i].message;
    return all;
  }
};

Result<std::unique_ptr<Router>> Router::create(const Options& options) {
  if (options.timeout <= Millis::zero()) return invalid("the timeout must be longer than 0");
  if (!options.cache.empty()) {
    if (const Status checked = resolver::check_address(options.cache); !checked) {
      return checked.error();
    }
  }
  resolver::Options dns;
  for (const std::string& text : options.dns_servers) {
    const auto server = parse_dns_server(text);
    if (!server) return server.error();
    dns.dns_servers.push_back(*server);
  }
  auto resolver = resolver::Resolver::create(dns);
  if (!resolver) return resolver.error();
  auto credentials =
      load_credentials({options.tls_ca_file, options.tls_certificate_file, options.tls_key_file});
  if (!credentials) return credentials.error();
  auto router = std::make_unique<Router>(options, *std::move(credentials));
  router->resolver_ = *std::move(resolver);
  OriginSettings& origins = router->origin_settings_;
  origins.timeout = options.timeout;
  if (!options.origin_ca_file.empty()) {
    auto pem = load_trusted_pem(options.origin_ca_file);
    if (!pem) return pem.error();
    origins.trusted_pem = *std::move(pem);
  }
  if (!options.dns_servers.empty()) {
    origins.look_up = [self = router.get()](const std::string& host) {
      return self->look_up(host, self->options_.timeout);
    };
  }
  return router;
}

Outcome Router::run(const Name* name, const Use& use) {
  Round round{name, use};
  const bool has_origin = name != nullptr && !is_content_id(name->text);
  if (options_.direct) {
    if (has_origin) return try_origin(round);
    return {invalid(name ? "a content ID has no origin to go to directly; it needs a cache"
                         : "only a cache can be listed"),
            true};
  }
  if (!options_.cache.empty()) {
    try_caches(*watch(options_.cache), round);
    return round.end ? *round.end : Outcome{round.summary()};
  }
  const auto published = watch(kServiceName);
  if (has_origin && is_on_own_network(*name)) return try_origin(round);
  try_caches(*published, round);
  if (!round.end) try_caches(*watch("localhost:" + std::to_string(kDefaultGrpcPort)), round);
  if (round.end) return *round.end;
  if (round.answer) return {*round.answer};
  const std::string none = "no cache answers (" + round.summary().message + ")";
  if (!has_origin) return {Error{Fault::kUnavailable, none}};
  warn(none + "; going direct to the origin");
  return try_origin(round);
}

Result<std::vector<resolver::Parent>> Router::caches_for(std::string_view key) {
  const bool named = !options_.cache.empty();
  auto caches = watch(named ? options_.cache : kServiceName);
  caches->wait_until_ready(std::min(options_.timeout, named ? kNamedWait : kDiscoveryWait));
  if (!named && caches->all().empty())
    caches = watch("localhost:" + std::to_string(kDefaultGrpcPort));
  auto ranked = caches->choose(key);
  if (ranked.empty()) return Error{Fault::kUnavailable, caches->problem()};
  return ranked;
}

Result<std::shared_ptr<grpc::Channel>> Router::connect(const resolver::Parent& cache) {
  const auto connection = nodes_.reach(cache, std::min(options_.timeout, kNamedWait));
  if (!connection) return connection.error();
  return connection->channel;
}

void Router::try_caches(resolver::Parents& caches, Round& round) {
  const Millis wait =
      std::min(options_.timeout, options_.cache.empty() ? kDiscoveryWait : kNamedWait);
  caches.wait_until_ready(wait);
  const auto ranked = caches.choose(round.name ? round.name->text : "");
  if (ranked.empty()) round.failures.push_back({Fault::kUnavailable, caches.problem()});
  for (const resolver::Parent& cache : ranked) {
    const auto source = nodes_.open(cache, wait);
    const Outcome outcome = source ? round.use(**source) : Outcome{source.error()};
    const bool broke = !source || (*source)->broke() || outcome.source_broke;
    if (broke) {
      caches.report_failure(cache.name);
      nodes_.close(cache);
    } else {
      caches.report_success(cache.name);
    }
    if (outcome.status || outcome.final || !is_transient(outcome.status.error().fault)) {
      round.end = {outcome.status, true};
      return;
    }
    round.failures.push_back(outcome.status.error());
    if (!broke) round.answer = outcome.status.error();
    if (&cache != &ranked.back()) warn(outcome.status.error().message + "; trying the next cache");
  }
}

Outcome Router::try_origin(Round& round) {
  Outcome outcome = round.use(*open_origin(origin_settings_));
  outcome.final |= outcome.status || !is_transient(outcome.status.error().fault);
  return outcome;
}

std::shared_ptr<resolver::Parents> Router::watch(const std::string& address) {
  const std::lock_guard lock(mutex_);
  auto& caches = watched_[address];
  if (!caches) caches = *resolver::Parents::watch(*resolver_, {address});
  return caches;
}

Result<std::vector<std::string>> Router::look_up(const std::string& host, Millis timeout) {
  const auto found = resolver::Parents::watch(*resolver_, {HostPort{host, 1}.str()});
  if (!found) return invalid(quoted(host) + " is not a host name");
  (*found)->wait_until_ready(timeout);
  const auto hosts = (*found)->all();
  if (hosts.empty()) return Error{Fault::kUnavailable, (*found)->problem()};
  std::vector<std::string> addresses;
  for (const HostPort& endpoint : hosts[0].endpoints) addresses.push_back(endpoint.host);
  return addresses;
}

bool Router::is_on_own_network(const Name& name) {
  const auto url = Url::parse(name.text);
  if (!url) return false;
  const auto addresses = look_up(url->host, std::min(options_.timeout, kDiscoveryWait));
  if (!addresses) return false;
  const auto networks = own_networks();
  return std::any_of(addresses->begin(), addresses->end(), [&](const std::string& text) {
    const IpAddress address = IpAddress::parse(text).value();
    return address.is_loopback() ||
           std::any_of(networks.begin(), networks.end(),
                       [&](const Cidr& network) { return network.contains(address); });
  });
}

void Router::warn(const std::string& message) const {
  if (options_.on_warning) options_.on_warning(message);
}

}  // namespace tiercache::client
