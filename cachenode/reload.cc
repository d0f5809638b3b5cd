#include "cachenode/reload.h"

#include <set>

namespace tiercache {
namespace {

// Node::reload() applies these. Any other key needs a restart.
const std::set<std::string_view> kReloadable{
    "admin-host",    "allow-client",    "allow-origin",  "cdn-cache-control",
    "connect-port",  "default-ttl",     "drain-timeout", "follow-redirects",
    "forward-proxy", "gateway",         "http-cert",     "http-key",
    "log-level",     "max-stale",       "mount",         "negative-ttl",
    "origin-ca",     "origin-fallback", "p2p-allow",     "p2p-deny",
    "parent",        "parent-tls",      "route",         "tls-ca",
    "tls-cert",      "tls-key",         "token-file",    "trust-loopback",
    "ttl",           "upstream-limit",
};

}  // namespace

KeyChanges reconcile(const GivenKeys& running, GivenKeys& wanted) {
  // The gRPC port cannot take up TLS, or give it up, while it listens.
  const auto switches = [&](const char* key) {
    return running.at(key).values.empty() != wanted.at(key).values.empty();
  };
  const bool switches_tls = switches("tls-ca") || switches("tls-cert");
  KeyChanges changes;
  for (auto& [name, given] : wanted) {
    const Given& old = running.at(name);
    if (given.values == old.values) continue;
    const bool applies = kReloadable.contains(name) && !(switches_tls && name.starts_with("tls-"));
    std::string& names = applies ? changes.applicable : changes.deferred;
    names += (names.empty() ? "" : ", ") + name;
    if (!applies) given = old;
  }
  return changes;
}

}  // namespace tiercache
