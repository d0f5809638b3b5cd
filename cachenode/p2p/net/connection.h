// Drives connections: identifies them, runs their sessions, and splices the rest in the kernel.
#pragma once

#include <functional>
#include <vector>

#include "cachenode/core/async.h"
#include "cachenode/p2p/net/socket.h"
#include "cachenode/p2p/scheduler.h"

namespace tiercache::p2p {

// What all connections share. It outlives the loops' work.
struct Switchboard {
  std::vector<Protocol*> protocols;
  std::function<bool(const IpAddress& client)> admits;  // any other's connections are spliced
  // Both null unless plain HTTP goes to the HTTP front end. The second owns the socket.
  std::function<bool(const Arrival&)> serves_http;
  std::function<Task<void>(int socket, HostPort destination)> serve_http;
  Scheduler* scheduler = nullptr;
  std::function<bool()> short_of_memory;
  size_t most_sessions = 0;  // further connections are spliced, whatever they speak

  std::atomic<size_t> connections{0};
  std::atomic<size_t> sessions{0};
  std::atomic<uint64_t> refused_sessions{0};
  std::atomic<uint64_t> http_connections{0};
  Traffic unidentified;
};

// Takes an intercepted socket to `loop`, and there connects to its destination as its source.
void relay_connection(const Executor& loop, Switchboard& board, Descriptor socket);

// Connects to an inside peer in the node's own name, and runs the session that `start` makes.
// `token` is held until the connection has ended.
void open_connection(const Executor& loop, Switchboard& board, Traffic& traffic,
                     const Endpoint& peer, std::function<std::unique_ptr<Session>(Link&)> start,
                     std::shared_ptr<void> token);

// Calls `drain` on `loop` whenever the socket has input, and once a second, until it returns
// false; then the socket is closed. `drain` may leave input for the next call.
void watch_socket(const Executor& loop, Descriptor socket, std::function<bool(int socket)> drain);

}  // namespace tiercache::p2p
