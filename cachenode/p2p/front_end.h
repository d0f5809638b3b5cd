// The P2P front end as a whole, as the node sees it.
#pragma once

#include <memory>
#include <vector>

#include "cachenode/admin/node_view.h"
#include "cachenode/core/client_rules.h"
#include "cachenode/p2p/options.h"
#include "proto/credentials.h"

namespace grpc {
class Service;
}

namespace tiercache::p2p {

// What the status page shows.
struct Summary {
  struct Torrent {
    std::string infohash;  // in hexadecimal
    std::string name;      // any bytes that its author chose; "" without the info dictionary
    uint64_t size = 0;     // 0 without it
    uint64_t verified_bytes = 0;
    size_t inside_hosts = 0;  // that are connected for it
  };

  std::string intercept;  // the address, or ""
  std::vector<std::string> local_peer_interfaces;
  size_t open_connections = 0;
  uint64_t cached_bytes = 0;
  uint64_t relayed_bytes = 0;
  uint64_t unidentified_bytes = 0;
  // Of those that were cached or served lately, the few with the most inside hosts.
  std::vector<Torrent> torrents;
};

// Thread-safe. It must outlive the loops' work, as must everything that it refers to.
class FrontEnd {
 public:
  // Where intercepted plain HTTP goes.
  struct Http {
    std::function<bool(const IpAddress& server, uint16_t port)> reaches;
    std::function<Task<void>(int socket, HostPort destination)> serve;  // owns the socket
  };

  // `parents` may be null.
  FrontEnd(const Options& options, const Live<ClientRules>& rules, Cache& cache,
           std::shared_ptr<resolver::Parents> parents, const Live<Credentials>& credentials,
           EventLoops& loops);
  ~FrontEnd();

  // Starts intercepting and hearing announcements, if the options ask for it. Fails with kLocal.
  Status listen(Http http);
  // New connections then pass the node by.
  void stop_listening();
  // Blocks until the intercepted connections have ended or fallen silent.
  void drain(std::chrono::steady_clock::time_point deadline) const;

  // What children call; null if sharing is off.
  grpc::Service* service() const;
  // Removes a torrent's pieces, unverified blocks, info dictionary and copied files, and tells
  // whether anything was held. It takes "urn:btih:…" or a bare infohash. Fails with kInvalid.
  Task<Result<bool>> purge(std::string infohash);
  // The same for each torrent whose name "urn:btih:…" starts with `prefix`, which may be any text.
  // It tells how many were held.
  Task<size_t> purge_prefix(std::string prefix);
  // Blocks. Takes up `allowed` and `denied` while running, and purges the denied torrents.
  void apply_lists(const Options& options);

  // Neither blocks.
  Summary summary() const;
  std::vector<admin::Sample> samples() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace tiercache::p2p
