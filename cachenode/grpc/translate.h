// Between the gRPC service's messages and the core's requests and replies.
#pragma once

#include "cachenode/core/cache.h"
#include "tiercache/v1/cache.pb.h"

namespace tiercache {

// Fails with kInvalid.
Result<Request> request_from(const v1::ReadRequest& wire);

// As Cache::open, but for a client that wants a file and knows no HTTP: every redirect is followed,
// and any status but 200, another version or a range past the end is an error.
Task<Result<Reply>> open_file(Cache& cache, Request request);

// Everything but the body's range.
void describe(const Reply& reply, const Cache& cache, v1::Head& head);

// The client's address in gRPC's description of a peer, such as "ipv4:127.0.0.1:4711".
std::optional<IpAddress> peer_address(std::string peer);

}  // namespace tiercache
