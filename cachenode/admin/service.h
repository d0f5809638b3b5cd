// tiercache.v1.Admin: purges, prefetching, pins, the status and traces.
#pragma once

#include <memory>

#include "cachenode/admin/node_view.h"
#include "cachenode/core/client_rules.h"
#include "proto/credentials.h"

namespace grpc {
class ServerCompletionQueue;
class Service;
}  // namespace grpc

namespace tiercache {
class Router;
}

namespace tiercache::admin {

// Who may call, and what this node shows of itself.
struct Access {
  const Live<ClientRules>& rules;
  const Live<Credentials>& own;
  const Live<Credentials>& towards_parents;
};

// Thread-safe. It must outlive the loops' work, as must everything that it refers to.
class Service {
 public:
  // Blocks: for up to a second, it waits to hear of the purges that the node has missed.
  Service(const NodeView& node, Router& router, Access access, EventLoops& loops);
  ~Service();

  // Register the first with a server, and call the second once that runs.
  grpc::Service& methods();
  void serve(grpc::ServerCompletionQueue& queue);
  // Ends the calls that would never end by themselves.
  void stop();

  // A v1::NodeStatus with its history.
  Task<std::string> status_as_json();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace tiercache::admin
