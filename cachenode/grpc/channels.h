// Connections to other nodes, kept between calls.
#pragma once

#include <map>
#include <memory>
#include <mutex>

#include "common/address.h"
#include "common/live.h"
#include "proto/credentials.h"

namespace grpc {
class Channel;
}

namespace tiercache {

// Thread-safe. Once the credentials have changed, new calls get new connections, and calls in
// progress keep theirs.
class Channels {
 public:
  explicit Channels(const Live<Credentials>& credentials) : credentials_(credentials) {}

  // `name` is the "host:port" that the node's certificate must be for.
  std::shared_ptr<grpc::Channel> to(const std::string& name, const HostPort& endpoint);
  // The next call then connects afresh, without waiting out gRPC's back-off or a dead connection.
  void forget(const std::shared_ptr<grpc::Channel>& channel);

 private:
  const Live<Credentials>& credentials_;
  std::mutex mutex_;
  const Credentials* made_with_ = nullptr;
  std::map<std::pair<std::string, HostPort>, std::shared_ptr<grpc::Channel>> channels_;
};

}  // namespace tiercache
