// gRPC's own errors, such as failed handshakes.
#pragma once

namespace tiercache {

// Sends them to the node's log: each kind once a minute.
void adopt_grpc_log();

}  // namespace tiercache
