// The gRPC front end: tiercache.v1.Cache, with health and reflection.
#pragma once

#include <memory>
#include <vector>

#include "cachenode/core/cache.h"
#include "cachenode/core/client_rules.h"

namespace grpc {
class ServerCompletionQueue;
class ServerCredentials;
class Service;
}  // namespace grpc

namespace tiercache {

class GrpcServer {
 public:
  struct Options {
    HostPort address;
    std::shared_ptr<grpc::ServerCredentials> credentials;
    std::vector<grpc::Service*> beside;  // served on the same port; they outlive the server
  };

  // Listens at once. Fails with kLocal if the address cannot be bound.
  static Result<std::unique_ptr<GrpcServer>> start(const Options& options,
                                                   const Live<ClientRules>& rules, Cache& cache,
                                                   EventLoops& loops);
  // Destroy it after the loops have stopped.
  ~GrpcServer();

  uint16_t port() const;
  // For the asynchronous services beside this one. Its tags are Completions.
  grpc::ServerCompletionQueue& queue() const;
  // Refuses new calls, and blocks while others finish; those left after `grace` are cancelled.
  void drain(Millis grace);

 private:
  struct State;
  explicit GrpcServer(std::unique_ptr<State> state);

  std::unique_ptr<State> state_;
};

}  // namespace tiercache
