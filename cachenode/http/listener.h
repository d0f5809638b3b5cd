// Accepts TCP connections and spreads them over the loops.
#pragma once

#include <functional>
#include <memory>

#include "cachenode/core/async.h"
#include "cachenode/core/client_rules.h"

namespace tiercache::http {

class Listener {
 public:
  // Owns the socket. Its coroutine runs on one of the loops.
  using Handler = std::function<Task<void>(int socket)>;

  // Connections beyond `limit` wait in the kernel's queue. Hosts that `rules` do not admit have a
  // few places of their own, to be told so, and are hung up on beyond those. Fails with kLocal.
  static Result<std::unique_ptr<Listener>> start(const HostPort& address, size_t limit,
                                                 const Live<ClientRules>& rules, EventLoops& loops,
                                                 Handler handler);
  // Stops accepting; connections that are open carry on.
  ~Listener();

  uint16_t port() const;

 private:
  struct State;
  explicit Listener(std::shared_ptr<State> state) : state_(std::move(state)) {}

  std::shared_ptr<State> state_;
};

}  // namespace tiercache::http
