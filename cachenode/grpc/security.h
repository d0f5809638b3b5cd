// The gRPC port's connections: their TLS, and who is calling.
#pragma once

#include <memory>

#include "cachenode/core/client_rules.h"
#include "common/live.h"
#include "proto/credentials.h"

namespace grpc {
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

// It parses the client's certificate, so it is too slow for every read.
Caller caller_of(const grpc::ServerContext& context);

}  // namespace tiercache
