// The HTTP/1.1 front end: a forward proxy, mounts, a gateway path, and content IDs.
#pragma once

#include <atomic>
#include <memory>
#include <optional>

#include "cachenode/core/cache.h"
#include "cachenode/core/client_rules.h"
#include "cachenode/http/connection.h"
#include "cachenode/http/targets.h"
#include "cachenode/upstream/origin_settings.h"

namespace tiercache::http {

// Thread-safe. It must outlive the loops' work, as must everything that it refers to.
class Server {
 public:
  struct Options {
    Ways ways;
    bool follow_redirects = true;  // never as a forward proxy
    std::vector<uint16_t> connect_ports;
  };

  Server(const Live<ClientRules>& rules, const Live<OriginSettings>& origins, Cache& cache)
      : rules(rules), origins(origins), cache(cache) {}

  // Serves a client's socket, which it owns, until the connection ends. `tls` may be null.
  //
  // A client that was intercepted on its way to `intercepted_for` is treated as a proxy's. The node
  // looks its Host up for itself, so that a forged one only ever fetches that host's real files.
  Task<void> serve(int socket, TlsContext tls,
                   std::optional<HostPort> intercepted_for = std::nullopt);

  Live<Options> options;
  const Live<ClientRules>& rules;
  const Live<OriginSettings>& origins;
  Cache& cache;
  std::atomic<bool> draining{false};  // connections close after their current request
  std::atomic<size_t> active_requests{0};
};

}  // namespace tiercache::http
