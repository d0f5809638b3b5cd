// A cache as a source, over gRPC.
#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <string>

#include "client/source.h"
#include "proto/credentials.h"
#include "resolver/parents.h"

namespace grpc {
class Channel;
}

namespace tiercache::client {

// Connections to caches, kept between calls. Thread-safe.
class NodePool {
 public:
  NodePool(Millis timeout, Credentials credentials)
      : timeout_(timeout), credentials_(std::move(credentials)) {}

  struct Connection {
    std::shared_ptr<grpc::Channel> channel;
    bool remote = false;
  };

  // Both connect to the first of the cache's endpoints that answers within `connect_timeout`.
  Result<std::unique_ptr<Source>> open(const resolver::Parent& cache, Millis connect_timeout);
  Result<Connection> reach(const resolver::Parent& cache, Millis connect_timeout);
  // Drops the connection of a cache that broke, which may look sound for long.
  void close(const resolver::Parent& cache);

 private:
  const Millis timeout_;
  const Credentials credentials_;
  std::mutex mutex_;
  // By name as well, since that is what a certificate is checked against.
  std::map<std::pair<std::string, HostPort>, std::shared_ptr<grpc::Channel>> channels_;
};

}  // namespace tiercache::client
