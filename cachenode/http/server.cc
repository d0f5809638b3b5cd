#include "cachenode/http/server.h"

#include "cachenode/http/exchange.h"

namespace tiercache::http {

Task<void> Server::serve(int socket, TlsContext tls, std::optional<HostPort> intercepted_for) {
  Session session{*this, Connection(socket, tls, rules->idle_timeout), std::move(intercepted_for)};
  const ClientRules* admitted_by = nullptr;
  for (bool again = true; again;) {
    const bool complete = co_await session.connection.receive_head(session.parser, session.head);
    if (!complete && !session.parser.error()) co_return;
    if (const ClientRules* current = &*rules; std::exchange(admitted_by, current) != current)
      session.admitted = current->admit(session.connection.peer());
    again = co_await exchange(session);
    // Pipelined requests would keep the loop to themselves. Others have time to arrive meanwhile,
    // which spares a read that finds nothing.
    if (again) co_await session.connection.yield();
  }
  co_await session.connection.close_gently();
}

}  // namespace tiercache::http
