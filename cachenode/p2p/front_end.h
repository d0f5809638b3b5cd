// The P2P front end as a whole, as the node sees it.
#pragma once

#include <memory>
#include <vector>

#include "cachenode/admin/metrics.h"
#include "cachenode/core/client_rules.h"
#include "cachenode/p2p/options.h"

namespace grpc {
class Service;
}

namespace tiercache::p2p {

// Thread-safe. It must outlive the loops' work, as must everything that it refers to.
class FrontEnd {
 public:
  // Where intercepted plain HTTP goes.
  struct Http {
    std::function<bool(const IpAddress& server, uint16_t port)> reaches;
    std::function<Task<void>(int socket, HostPort destination)> serve;  // owns the socket
  };

  // `parents` may be null.
  FrontEnd(const Options& options, const ClientRules& rules, Cache& cache,
           std::shared_ptr<resolver::Parents> parents, EventLoops& loops);
  ~FrontEnd();

  // Starts intercepting and hearing announcements, if the options ask for it. Fails with kLocal.
  Status listen(Http http);
  // New connections then pass the node by.
  void stop_listening();
  // Blocks until the intercepted connections have ended or fallen silent.
  void drain(std::chrono::steady_clock::time_point deadline) const;

  // What children call; null if sharing is off.
  grpc::Service* service() const;
  // Whether anything of the torrent was held. Fails with kInvalid.
  Task<Result<bool>> purge(std::string infohash);
  std::vector<admin::Sample> samples() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace tiercache::p2p
