// gRPC settings on which both ends must agree, and the mapping of errors onto statuses.
#pragma once

#include <memory>
#include <string>

#include "common/result.h"
#include "proto/credentials.h"

namespace grpc {
class Channel;
class ClientContext;
class Status;
}  // namespace grpc

namespace tiercache {

inline constexpr int kMaxMessageSize = 4 << 20;
inline constexpr int kKeepaliveMs = 30'000;

// A channel to the node at `address`, whose certificate must be for `name`; both are "host:port".
// It ignores http_proxy, which may point at that very node.
std::shared_ptr<grpc::Channel> connect_to_node(const std::string& address, const std::string& name,
                                               const Credentials& credentials);
// For the calls that need more than the right to read. Does nothing without a token.
void present_token(const Credentials& credentials, grpc::ClientContext& context);

// Debian's Abseil looks for deadlocks at every lock that gRPC takes. For a program's main().
void skip_deadlock_detection();

grpc::Status to_status(const Error& error);
// `status` is not OK.
Error to_error(const grpc::Status& status);

}  // namespace tiercache
