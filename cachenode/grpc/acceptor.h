// How connections reach the gRPC server.
#pragma once

#include <functional>
#include <memory>

#include "cachenode/core/async.h"

namespace grpc {
class ServerBuilder;
class ServerCredentials;
}  // namespace grpc

namespace tiercache {

// gRPC cannot limit its connections, so the node accepts them. The result hands a socket to the
// server that `builder` builds, and returns soon after that has closed it.
std::function<Task<void>(int socket)> take_connections(
    grpc::ServerBuilder& builder, std::shared_ptr<grpc::ServerCredentials> credentials);

}  // namespace tiercache
