#include "cachenode/settings.h"

#include <openssl/pem.h>
#include <unistd.h>

#include <algorithm>

#include "common/rate.h"
#include "common/text.h"

namespace tiercache {
namespace {

using Text = const std::string&;

// Stores the value of `parsed` in `target`.
template <typename Target, typename Value>
Status assign(Target& target, Result<Value> parsed) {
  if (!parsed) return parsed.error();
  target = *std::move(parsed);
  return {};
}

template <typename Value>
Status append(std::vector<Value>& list, Result<Value> parsed) {
  if (!parsed) return parsed.error();
  list.push_back(*std::move(parsed));
  return {};
}

template <typename Value>
Result<Value> one_of(std::string_view text,
                     const std::vector<std::pair<std::string, Value>>& choices) {
  std::string names;
  for (const auto& [name, value] : choices) {
    if (iequals(name, trim(text))) return value;
    names += (names.empty() ? "" : ", ") + name;
  }
  return invalid(quoted(text) + " is not one of " + names);
}

Result<bool> parse_switch(Text text) {
  return one_of<bool>(text, {{"on", true},
                             {"off", false},
                             {"true", true},
                             {"false", false},
                             {"yes", true},
                             {"no", false}});
}

Result<uint64_t> parse_size_from(Text text, uint64_t least) {
  auto size = parse_size(text);
  if (size && *size < least)
    return invalid(quoted(text) + " is less than the minimum of " + format_size(least));
  return size;
}

Result<Millis> parse_timeout(Text text) {
  auto duration = parse_duration(text);
  if (duration && *duration < Millis(100))
    return invalid(quoted(text) + " is shorter than the minimum of 100ms");
  return duration;
}

Result<uint64_t> parse_count(Text text, uint64_t most) {
  const uint64_t count = parse_unsigned(trim(text)).value_or(0);
  if (count == 0 || count > most)
    return invalid(quoted(text) + " is not a number from 1 to " + std::to_string(most));
  return count;
}

Result<HostPort> parse_ip_port(Text text) {
  auto address = HostPort::parse(trim(text));
  if (address && address->host == "localhost") address->host = "127.0.0.1";
  if (!address || !IpAddress::parse(address->host))
    return invalid(quoted(text) + " is not IP:PORT");
  return address;
}

Result<ListenAddress> parse_listen_address(Text text) {
  if (const auto on = parse_switch(text); on && !*on) return ListenAddress{std::nullopt, true};
  const auto address = parse_ip_port(text);
  if (!address) return address.error();
  return ListenAddress{*address, true};
}

Result<std::string> parse_url_prefix(std::string_view text) {
  const auto url = Url::parse(trim(text));
  if (!url) return url.error();
  return url->str();
}

Result<std::string> parse_file_name(Text path) {
  if (access(path.c_str(), R_OK) != 0)
    return invalid(printable(path) + ": " + std::generic_category().message(errno));
  return path;
}

Result<std::string> parse_ca_file(Text path) {
  const std::unique_ptr<BIO, int (*)(BIO*)> file(BIO_new_file(path.c_str(), "r"), BIO_free);
  if (!file) return parse_file_name(path);
  const std::unique_ptr<X509, void (*)(X509*)> first(
      PEM_read_bio_X509_AUX(file.get(), nullptr, nullptr, nullptr), X509_free);
  if (!first) return invalid(printable(path) + " holds no certificate in PEM form");
  return path;
}

// Splits at the last "=", since a URL may have one of its own.
Result<std::pair<std::string, std::string>> parse_pair(Text text, const char* form) {
  const size_t equals = text.rfind('=');
  if (equals == text.npos || equals == 0)
    return invalid(quoted(redacted(text)) + " is not " + form);
  return std::pair(std::string(trim(text.substr(0, equals))), text.substr(equals + 1));
}

Status add_ttl_override(Settings& settings, Text text) {
  const auto pair = parse_pair(text, "URL-PREFIX=DURATION");
  if (!pair) return pair.error();
  auto& rule = settings.origins.ttl.overrides.emplace_back();
  const Status prefix = assign(rule.first, parse_url_prefix(pair->first));
  return prefix ? assign(rule.second, parse_duration(pair->second)) : prefix;
}

Status add_route(Settings& settings, Text text) {
  const auto pair = parse_pair(text, "PATTERN=parent|direct|srv");
  if (!pair) return pair.error();
  Route& route = settings.router.routes.emplace_back();
  route.pattern = to_lower(pair->first.substr(pair->first.starts_with("*.") ? 2 : 0));
  if (route.pattern.find('/') != route.pattern.npos) {
    if (Status status = assign(route.pattern, parse_url_prefix(pair->first)); !status)
      return status;
  }
  return assign(route.via, one_of<Route::Via>(pair->second, {{"parent", Route::Via::kParent},
                                                             {"direct", Route::Via::kDirect},
                                                             {"srv", Route::Via::kOriginsCache}}));
}

Status add_mirrors(Settings& settings, Text text) {
  const size_t equals = text.find('=');
  if (equals == text.npos)
    return invalid(quoted(redacted(text)) + " is not PRIMARY=MIRROR[,MIRROR...]");
  std::vector<std::string> prefixes;
  const std::string urls = text.substr(0, equals) + "," + text.substr(equals + 1);
  for (const std::string_view url : split(urls, ',')) {
    if (Status status = append(prefixes, parse_url_prefix(url)); !status) return status;
    if (!prefixes.back().ends_with('/')) prefixes.back() += '/';
  }
  if (prefixes.size() < 2) return invalid("a mirror group needs a primary and at least one mirror");
  settings.origins.mirrors.add({prefixes.front(), {prefixes.begin() + 1, prefixes.end()}});
  return {};
}

Status add_mount(Settings& settings, Text text) {
  auto& mounts = settings.front_end.ways.mounts;
  if (Status status = append(mounts, http::Mount::parse(text)); !status) return status;
  const auto url = Url::parse(mounts.back().url);
  settings.origins.guard.allow(HostPort{url->host, url->port});
  return {};
}

Status add_parent(Settings& settings, Text text) {
  const std::string address(trim(text));
  if (Status status = resolver::check_address(address); !status) return status;
  settings.router.parents.push_back(address);
  return {};
}

Status set_node_name(Settings& settings, Text text) {
  if (!is_token(text) || text.size() > 100)
    return invalid(quoted(text) + " is not a name of letters, digits, dots and dashes");
  settings.node_name = text;
  return {};
}

Status set_policy(Settings& settings, Text text) {
  settings.store.policy = to_lower(trim(text));
  const auto policy =
      policy::make(settings.store.policy, {.capacity = kMiB, .history_bytes = kKiB});
  return policy ? Status() : policy.error();
}

Status add_connect_port(Settings& settings, Text text) {
  if (iequals(text, "none")) return {};
  return assign(settings.front_end.connect_ports.emplace_back(), parse_count(text, 65535));
}

Status add_admin_host(Settings& settings, Text text) {
  std::string host = to_lower(trim(text));
  if (host.ends_with('.')) host.pop_back();
  if (!is_token(host)) return invalid(quoted(text) + " is not a host name without a port");
  settings.clients.admin_hosts.push_back(std::move(host));
  return {};
}

Status complete_tls(Settings& settings) {
  const auto credentials = load_credentials(settings.credential_files);
  if (!credentials) return credentials.error();
  if (!settings.grpc_tls)
    settings.grpc_tls = credentials->uses_tls() ? GrpcTls::kMutual : GrpcTls::kOff;
  if (!settings.parent_tls) settings.parent_tls = credentials->uses_tls();
  if (*settings.parent_tls && !credentials->uses_tls()) return invalid("parent-tls needs tls-ca");
  if (settings.grpc_tls == GrpcTls::kOff || !credentials->certificate.empty()) return {};
  return invalid("TLS on the gRPC port needs tls-cert and tls-ca; see also grpc-tls");
}

std::string default_data_dir() {
  const char* cache = secure_getenv("XDG_CACHE_HOME");
  const char* home = secure_getenv("HOME");
  if (geteuid() == 0 || (!cache && !home)) return "/var/cache/tiercache";
  return (cache ? std::string(cache) : std::string(home) + "/.cache") + "/tiercache";
}

std::vector<SettingKey> node_keys() {
  return {
      {"tier", "stub|regional|core", "The tier that this node reports itself as", "stub",
       [](Settings& s, Text v) {
         return assign(s.tier, one_of<Tier>(v, {{"stub", Tier::kStub},
                                                {"regional", Tier::kRegional},
                                                {"core", Tier::kCore}}));
       }},
      {"node-name", "NAME", "Its name in Via and Cache-Status; TIER-HOSTNAME by default", "",
       set_node_name},
      {"data-dir", "DIR", "Where the store lives", default_data_dir(),
       [](Settings& s, Text v) {
         return v.empty() ? invalid("it is empty") : assign(s.store.directory, Result(v));
       }},
      {"capacity", "SIZE", "The bound on the store's disk use", "10GiB",
       [](Settings& s, Text v) {
         return assign(s.store.capacity, parse_size_from(v, store::kMinCapacity));
       }},
      {"memory", "SIZE", "The bound on caches and buffers in memory", "512MiB",
       [](Settings& s, Text v) {
         return assign(s.store.memory, parse_size_from(v, 2 * store::kMinMemory));
       }},
      {"policy", "NAME", "The replacement policy", std::string(policy::default_name()), set_policy},
      {"granularity", "file|range", "Whether the policy ranks whole files or their ranges", "file",
       [](Settings& s, Text v) {
         return assign(s.store.granularity,
                       one_of<policy::Granularity>(v, {{"file", policy::Granularity::kFile},
                                                       {"range", policy::Granularity::kRange}}));
       }},
      {"access-log", "FILE", "A line for each request goes here; - is standard output", "",
       [](Settings& s, Text v) { return assign(s.access_log, Result(v)); }},
      {"access-log-format", "json|squid|combined", "The form of those lines", "json",
       [](Settings& s, Text v) {
         using admin::LogFormat;
         return assign(s.access_log_format,
                       one_of<LogFormat>(v, {{"json", LogFormat::kJson},
                                             {"squid", LogFormat::kSquid},
                                             {"combined", LogFormat::kCombined}}));
       }},
      {"log-level", "debug|info|warning|error", "The least important messages shown", "info",
       [](Settings& s, Text v) {
         using log::Level;
         return assign(s.log_level, one_of<Level>(v, {{"debug", Level::kDebug},
                                                      {"info", Level::kInfo},
                                                      {"warning", Level::kWarning},
                                                      {"error", Level::kError}}));
       }},
      {"drain-timeout", "DURATION", "How long transfers may go on after SIGTERM", "10s",
       [](Settings& s, Text v) { return assign(s.drain_timeout, parse_duration(v)); }},
  };
}

std::vector<SettingKey> client_keys() {
  return {
      {"grpc", "IP:PORT|off", "Where clients and children connect; 127.0.0.1:7420 by default", "",
       [](Settings& s, Text v) { return assign(s.grpc, parse_listen_address(v)); }},
      {"http", "IP:PORT|off", "The HTTP front end; 127.0.0.1:7421 by default", "",
       [](Settings& s, Text v) { return assign(s.http, parse_listen_address(v)); }},
      {"admin", "IP:PORT|off", "Metrics, health and status; 127.0.0.1:7422 by default", "",
       [](Settings& s, Text v) { return assign(s.admin, parse_listen_address(v)); }},
      {"http-cert", "FILE", "A PEM certificate chain, with which --http speaks TLS", "",
       [](Settings& s, Text v) { return assign(s.http_certificate, parse_file_name(v)); }},
      {"http-key", "FILE", "Its key, unless the same file holds it", "",
       [](Settings& s, Text v) { return assign(s.http_key, parse_file_name(v)); }},
      {"allow-client", "CIDR...", "Who may connect; loopback and private networks by default", "",
       [](Settings& s, Text v) { return append(s.clients.allowed, Cidr::parse(trim(v))); }},
      {"max-connections", "COUNT", "HTTP connections, and gRPC calls, at one time", "20000",
       [](Settings& s, Text v) {
         return assign(s.clients.max_connections, parse_count(v, 10'000'000));
       }},
      {"idle-timeout", "DURATION", "How long a client may neither send nor read", "2m",
       [](Settings& s, Text v) { return assign(s.clients.idle_timeout, parse_timeout(v)); }},
      {"mount", "PREFIX=URL...", "Serves the files under URL at the path PREFIX", "", add_mount},
      {"forward-proxy", "on|off", "Whether --http takes proxy requests", "on",
       [](Settings& s, Text v) { return assign(s.front_end.ways.forward_proxy, parse_switch(v)); }},
      {"gateway", "on|off", "Whether --http serves /https/HOST/PATH", "on",
       [](Settings& s, Text v) { return assign(s.front_end.ways.gateway, parse_switch(v)); }},
      {"connect-port", "PORT...", "The ports that CONNECT may reach, or none", "443",
       add_connect_port},
      {"follow-redirects", "on|off", "Whether mounts and the gateway follow temporary redirects",
       "on",
       [](Settings& s, Text v) { return assign(s.front_end.follow_redirects, parse_switch(v)); }},
  };
}

std::vector<SettingKey> security_keys() {
  return {
      {"tls-ca", "FILE", "The PEM authorities that nodes and gRPC clients are checked against", "",
       [](Settings& s, Text v) {
         return assign(s.credential_files.authorities, parse_ca_file(v));
       }},
      {"tls-cert", "FILE", "This node's PEM certificate, with which gRPC speaks mutual TLS", "",
       [](Settings& s, Text v) {
         return assign(s.credential_files.certificate, parse_file_name(v));
       }},
      {"tls-key", "FILE", "Its key, unless the same file holds it", "",
       [](Settings& s, Text v) { return assign(s.credential_files.key, parse_file_name(v)); }},
      {"grpc-tls", "mutual|optional|off",
       "Whether gRPC clients need a certificate; mutual with --tls-ca", "",
       [](Settings& s, Text v) {
         return assign(s.grpc_tls, one_of<GrpcTls>(v, {{"mutual", GrpcTls::kMutual},
                                                       {"optional", GrpcTls::kOptional},
                                                       {"off", GrpcTls::kOff}}));
       }},
      {"parent-tls", "on|off", "Whether parents are reached over TLS; on with --tls-ca", "",
       [](Settings& s, Text v) { return assign(s.parent_tls, parse_switch(v)); }},
      {"token-file", "FILE", "Tokens that allow administration and uploads; parents get the first",
       "",
       [](Settings& s, Text v) -> Status {
         s.credential_files.tokens = v;
         const auto loaded = load_credentials({.tokens = v});
         return v.empty() ? invalid("it is empty") : (loaded ? Status() : loaded.error());
       }},
      {"trust-loopback", "on|off", "Whether callers on this machine need no token or certificate",
       "on", [](Settings& s, Text v) { return assign(s.clients.trust_loopback, parse_switch(v)); }},
      {"admin-host", "HOST...", "Further DNS names under which the status page answers", "",
       add_admin_host},
  };
}

std::vector<SettingKey> upstream_keys() {
  return {
      {"parent", "ADDRESS...", "host:port or an SRV name; without any, origins are asked", "",
       add_parent},
      {"dns-server", "IP:PORT...", "Where parents are looked up; /etc/resolv.conf by default", "",
       [](Settings& s, Text v) {
         const auto bare = IpAddress::parse(trim(v));
         return append(s.dns.dns_servers, bare ? HostPort{bare->str(), 53} : parse_ip_port(v));
       }},
      {"parent-timeout", "DURATION", "A parent that is silent for this long is replaced", "5s",
       [](Settings& s, Text v) -> Status {
         if (Status status = assign(s.router.parent_timeout, parse_duration(v)); !status)
           return status;
         return s.router.parent_timeout >= Millis(2000)
                    ? Status()
                    : invalid("it must be at least 2s, since heartbeats come each second");
       }},
      {"origin-fallback", "on|off", "Whether origins are asked when no parent can help", "on",
       [](Settings& s, Text v) { return assign(s.router.origin_fallback, parse_switch(v)); }},
      {"upstream-limit", "RATE|off", "The most that is fetched, such as 10MiB/s or 100Mbit/s",
       "off",
       [](Settings& s, Text v) {
         const auto on = parse_switch(v);
         return (on && !*on) || v == "0" ? Status() : assign(s.upstream_limit, parse_rate(v));
       }},
      {"route", "PATTERN=parent|direct|srv...", "Where a domain or URL prefix is fetched from", "",
       add_route},
      {"allow-origin", "CIDR-OR-HOST...",
       "Origins allowed on loopback, link-local or private addresses", "",
       [](Settings& s, Text v) { return s.origins.guard.allow(trim(v)); }},
      {"mirror", "PRIMARY=MIRROR,MIRROR...", "URL prefixes that serve the same files", "",
       add_mirrors},
      {"origin-ca", "FILE", "Authorities trusted for origins beside the system's, in PEM", "",
       [](Settings& s, Text v) { return assign(s.origins.extra_ca_file, parse_ca_file(v)); }},
      {"origin-timeout", "DURATION", "An origin that is silent for this long has failed", "15s",
       [](Settings& s, Text v) { return assign(s.origins.timeout, parse_timeout(v)); }},
      {"default-ttl", "DURATION|auto",
       "For replies that state no lifetime; auto goes by Last-Modified", "auto",
       [](Settings& s, Text v) {
         return iequals(v, "auto") ? Status()
                                   : assign(s.origins.ttl.default_ttl, parse_duration(v));
       }},
      {"ttl", "URL-PREFIX=DURATION...", "Overrides the lifetime that an origin states", "",
       add_ttl_override},
      {"negative-ttl", "DURATION", "For 404 and 410 that state no lifetime", "10s",
       [](Settings& s, Text v) { return assign(s.origins.ttl.negative_ttl, parse_duration(v)); }},
      {"max-stale", "DURATION", "How long past expiry a copy is served while upstream is down",
       "1d",
       [](Settings& s, Text v) { return assign(s.origins.ttl.max_stale, parse_duration(v)); }},
      {"cdn-cache-control", "on|off", "Whether CDN-Cache-Control replaces Cache-Control", "off",
       [](Settings& s, Text v) { return assign(s.origins.ttl.acts_as_cdn, parse_switch(v)); }},
      {"repository-guard", "on|off", "Keeps package indexes and their files in step", "on",
       [](Settings& s, Text v) { return assign(s.guard_repositories, parse_switch(v)); }},
  };
}

std::vector<SettingKey> p2p_keys() {
  return {
      {"intercept", "IP:PORT|off", "Takes the connections that deploy/intercept diverts to PORT",
       "off",
       [](Settings& s, Text v) -> Status {
         const auto where = parse_listen_address(v);
         if (!where) return where.error();
         s.p2p.intercept = where->address;
         return {};
       }},
      {"intercept-protocol", "bittorrent|gnutella|fasttrack|http|none...",
       "Which of them are cached; the rest is spliced", "bittorrent,gnutella,fasttrack",
       [](Settings& s, Text v) { return p2p::add_protocols(s.p2p, v); }},
      {"local-peer", "IFACE...", "Offers cached torrents to the clients that announce there", "",
       [](Settings& s, Text v) {
         return append(s.p2p.local_peer_interfaces, Result(std::string(trim(v))));
       }},
      {"p2p-allow", "INFOHASH...", "The only torrents that are cached; all by default", "",
       [](Settings& s, Text v) { return p2p::add_infohash(s.p2p.allowed, v); }},
      {"p2p-deny", "INFOHASH...", "Torrents that are never cached, and are purged at the start", "",
       [](Settings& s, Text v) { return p2p::add_infohash(s.p2p.denied, v); }},
      {"p2p-unverified", "on|off", "Whether P2P data that no hash has proven is served", "off",
       [](Settings& s, Text v) { return assign(s.p2p.serve_unverified, parse_switch(v)); }},
      {"p2p-share", "on|off", "Whether torrents are shared with parents and children", "on",
       [](Settings& s, Text v) { return assign(s.p2p.share, parse_switch(v)); }},
      {"p2p-deadline", "DURATION",
       "How long a request waits for a parent before it goes to its peer", "2s",
       [](Settings& s, Text v) -> Status {
         if (Status status = assign(s.p2p.deadline, parse_timeout(v)); !status) return status;
         return s.p2p.deadline <= Millis(15'000)
                    ? Status()
                    : invalid("it must be at most 15s, or clients give up first");
       }},
  };
}

}  // namespace

const std::vector<SettingKey>& setting_keys() {
  static const std::vector<SettingKey> keys = [] {
    std::vector<SettingKey> all;
    for (const auto& group :
         {node_keys(), client_keys(), security_keys(), upstream_keys(), p2p_keys()})
      all.insert(all.end(), group.begin(), group.end());
    return all;
  }();
  return keys;
}

Status complete(Settings& settings) {
  settings.p2p.memory = settings.store.memory;
  std::array<char, 65> host{};
  gethostname(host.data(), host.size() - 1);
  settings.clients.admin_hosts.insert(settings.clients.admin_hosts.end(),
                                      {"localhost", to_lower(host.data())});
  if (settings.node_name.empty()) {
    settings.node_name = tier_name(settings.tier);
    if (is_token(host.data())) settings.node_name.append("-").append(host.data());
  }
  if (Status status = complete_tls(settings); !status) return status;
  if (settings.http_certificate.empty())
    return settings.http_key.empty() ? Status() : invalid("http-key needs http-cert");
  if (settings.http_key.empty()) settings.http_key = settings.http_certificate;
  const auto context = http::load_tls_context(settings.http_certificate, settings.http_key);
  return context ? Status() : context.error();
}

}  // namespace tiercache
