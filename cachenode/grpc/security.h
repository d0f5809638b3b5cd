// The gRPC port's connections: their TLS, their number, and who is calling.
#pragma once

#include <functional>
#include <memory>

#include "cachenode/core/async.h"
#include "cachenode/core/client_rules.h"
#include "common/live.h"
#include "proto/credentials.h"

namespace grpc {
class ServerBuilder;
class ServerContext;
class ServerCredentials;
}  // namespace grpc

namespace tiercache {

enum class GrpcTls {
  kOff,
  kOptional,  // a client need not show a certificate
  kMutual,
};

// Each handshake uses what `credentials` holds at the time. It must outlive the server.
std::shared_ptr<grpc::ServerCredentials> server_credentials(const Live<Credentials>& credentials,
                                                            GrpcTls mode);

// gRPC cannot limit its connections, so the node accepts them. The result hands a socket to the
// server that `builder` builds, and returns soon after that has closed it.
std::function<Task<void>(int socket)> take_connections(
    grpc::ServerBuilder& builder, std::shared_ptr<grpc::ServerCredentials> credentials);

// It parses the client's certificate, so it is too slow for every read.
Caller caller_of(const grpc::ServerContext& context);

// Sends gRPC's own errors, such as failed handshakes, to the node's log: each kind once a minute.
void adopt_grpc_log();

}  // namespace tiercache
