// Accepts the connections that deploy/intercept diverts.
#pragma once

#include "cachenode/p2p/net/connection.h"

namespace tiercache::p2p {

// While it cannot take more connections it does not listen, so the kernel forwards new ones as if
// the node were not there. It must outlive the loops' work.
class Interceptor {
 public:
  Interceptor(Switchboard& board, EventLoops& loops, size_t most_connections);

  // Listens on that port for both IPv4 and IPv6. Fails with kLocal.
  Status start(const HostPort& address);
  // Stops listening within a second; connections that are open carry on.
  void stop() { stopped_ = true; }

 private:
  Status listen(const Endpoint& where);
  bool accept(int listener, const Endpoint& where);
  Task<void> listen_later(Endpoint where);

  Switchboard& board_;
  EventLoops& loops_;
  const size_t most_connections_;
  std::atomic<bool> stopped_{false};
};

}  // namespace tiercache::p2p
