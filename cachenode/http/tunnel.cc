#include "cachenode/http/tunnel.h"

#include <algorithm>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/redirect_error.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/use_awaitable.hpp>

#include "cachenode/core/core.h"

namespace tiercache::http {
namespace {

namespace asio = boost::asio;
using asio::ip::tcp;

constexpr size_t kRelayBuffer = 32 * kKiB;
constexpr Millis kConnectTimeout{10'000};

// The connected socket.
Task<Result<int>> connect_to(const HostPort& origin, const OriginGuard& guard) {
  boost::system::error_code error;
  tcp::resolver resolver(this_loop());
  const std::string port = std::to_string(origin.port);
  const auto addresses = co_await resolver.async_resolve(
      origin.host, port, asio::redirect_error(asio::use_awaitable, error));
  for (const auto& address : addresses) {
    const tcp::endpoint endpoint = address.endpoint();
    if (!guard.permits(origin, *IpAddress::of(*endpoint.data()))) continue;
    const auto socket = std::make_shared<tcp::socket>(this_loop());
    asio::steady_timer timer(this_loop(), kConnectTimeout);
    timer.async_wait([socket](boost::system::error_code cancelled) {
      if (!cancelled) socket->close(cancelled);
    });
    co_await socket->async_connect(endpoint, asio::redirect_error(asio::use_awaitable, error));
    if (!error) co_return socket->release();
  }
  if (!error) co_return guard.refusal(origin);
  co_return Error{Fault::kUnavailable, "cannot reach " + origin.str() + ": " + error.message()};
}

// `core` is null for the direction towards the origin.
Task<void> relay(Connection& from, Connection& to, Core* core, uint64_t& count, Wakeup ended) {
  for (bool open = true; open;) {
    const bool sent = co_await to.send(from.input());
    if (!sent) {
      from.cancel();
      to.cancel();
      break;
    }
    const size_t size = std::exchange(from.input(), {}).size();
    count += size;
    if (core) {
      core->accounting.count(Event::kOriginBytes, size);
      if (const Millis owed = core->pacer.charge(size); owed > Millis(0)) co_await sleep_for(owed);
    }
    to.keep_waiting();  // the other direction may be silent for as long as this one moves
    open = co_await from.receive(kRelayBuffer);
  }
  to.end_output();
  ended.notify();
}

}  // namespace

Task<Status> tunnel(Session& session, Transfer& transfer) {
  const Server& server = session.server;
  const auto origin = HostPort::parse(session.head.target);
  if (!origin) co_return origin.error();
  const auto& ports = server.options->connect_ports;
  if (!server.options->ways.forward_proxy || session.intercepted_for ||
      std::count(ports.begin(), ports.end(), origin->port) == 0) {
    co_return Error{Fault::kForbidden, "CONNECT to port " + std::to_string(origin->port) +
                                           " is not allowed; see --connect-port"};
  }
  const Result<int> socket = co_await connect_to(*origin, server.origins->guard);
  transfer.answered = Transfer::Clock::now();
  if (!socket) co_return socket.error();
  Connection upstream(*socket, nullptr, server.rules->idle_timeout);
  transfer.status = 200;
  transfer.outcome = Outcome::kTunnel;
  co_await session.connection.send("HTTP/1.1 200 Connection established\r\n\r\n");

  uint64_t uploaded = 0;
  const Wakeup upload_ended;
  const Wakeup download_ended;
  spawn(this_loop(), relay(session.connection, upstream, nullptr, uploaded, upload_ended));
  co_await relay(upstream, session.connection, &server.cache.core(),
                 transfer.bytes_from[tier_index(Tier::kOrigin)], download_ended);
  co_await upload_ended.wait();
  co_return Status();
}

}  // namespace tiercache::http
