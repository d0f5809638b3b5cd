// The gRPC front end: tiercache.v1.Cache, with health and reflection.
#pragma once

#include <memory>

#include "cachenode/core/cache.h"
#include "cachenode/core/client_rules.h"

namespace grpc {
class Service;
}

namespace tiercache {

class GrpcServer {
 public:
  // Listens at once. Fails with kLocal if the address cannot be bound. `beside`, if not
  // null, is served on the same port and outlives this.
  static Result<std::unique_ptr<GrpcServer>> start(const HostPort& address,
                                                   const ClientRules& rules, Cache& cache,
                                                   EventLoops& loops,
                                                   grpc::Service* beside = nullptr);
  // Destroy it after the loops have stopped.
  ~GrpcServer();

  uint16_t port() const;
  // Refuses new calls, and blocks while others finish; those left after `grace` are cancelled.
  void drain(Millis grace);

 private:
  struct State;
  explicit GrpcServer(std::unique_ptr<State> state);

  std::unique_ptr<State> state_;
};

}  // namespace tiercache
