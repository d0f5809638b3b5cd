#include "cachenode/http/listener.h"

#include <atomic>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/redirect_error.hpp>
#include <boost/asio/use_awaitable.hpp>

#include "cachenode/log.h"

namespace tiercache::http {

namespace asio = boost::asio;
using asio::ip::tcp;
using namespace std::chrono_literals;

constexpr size_t kMostStrangers = 32;

struct Listener::State {
  static Task<void> serve(std::shared_ptr<State> self, int socket, std::atomic<size_t>& count) {
    const std::shared_ptr<void> counted(nullptr, [&](void* /*nothing*/) { --count; });
    co_await self->handler(socket);
  }

  static void take(const std::shared_ptr<State>& self, int socket, const sockaddr& peer) {
    const bool admitted{self->rules->admit(IpAddress::of(peer).value_or(IpAddress()))};
    if (!admitted && self->strangers >= kMostStrangers) {
      close(socket);
      return;
    }
    std::atomic<size_t>& count = admitted ? self->open : self->strangers;
    ++count;
    spawn(self->loops.next(), serve(self, socket, count));
  }

  static Task<void> accept(std::shared_ptr<State> self) {
    bool starved = false;
    while (self->acceptor.is_open()) {
      tcp::endpoint peer;
      auto size = static_cast<socklen_t>(peer.capacity());
      const int socket = self->open < self->limit
                             ? accept4(self->acceptor.native_handle(), peer.data(), &size,
                                       SOCK_CLOEXEC | SOCK_NONBLOCK)
                             : (errno = EMFILE, -1);
      if (socket >= 0) {
        take(self, socket, *peer.data());
      } else if (errno == EAGAIN) {
        starved = false;
        boost::system::error_code ignored;
        co_await self->acceptor.async_wait(tcp::acceptor::wait_read,
                                           asio::redirect_error(asio::use_awaitable, ignored));
      } else if (errno != ECONNABORTED && errno != EINTR) {
        if (!std::exchange(starved, true))
          log::warning("port {} can take no more connections for now", self->port);
        co_await sleep_for(20ms);
      }
    }
  }

  EventLoops& loops;
  const size_t limit;
  const Live<ClientRules>& rules;
  const Handler handler;
  tcp::acceptor acceptor{loops.next()};
  uint16_t port = 0;
  std::atomic<size_t> open{0};
  std::atomic<size_t> strangers{0};
};

Result<std::unique_ptr<Listener>> Listener::start(const HostPort& address, size_t limit,
                                                  const Live<ClientRules>& rules, EventLoops& loops,
                                                  Handler handler) {
  const std::shared_ptr<State> state(new State{loops, limit, rules, std::move(handler)});
  tcp::acceptor& acceptor = state->acceptor;
  boost::system::error_code error;
  const tcp::endpoint endpoint(asio::ip::make_address(address.host, error), address.port);
  if (!error) acceptor.open(endpoint.protocol(), error);
  if (!error) acceptor.set_option(tcp::acceptor::reuse_address(true), error);
  if (!error) acceptor.non_blocking(true, error);
  if (!error) acceptor.bind(endpoint, error);
  if (!error) acceptor.listen(tcp::acceptor::max_listen_connections, error);
  if (error)
    return Error{Fault::kLocal, "cannot listen on " + address.str() + ": " + error.message()};
  state->port = acceptor.local_endpoint().port();
  spawn(acceptor.get_executor(), State::accept(state));
  return std::unique_ptr<Listener>(new Listener(state));
}

Listener::~Listener() {
  asio::post(state_->acceptor.get_executor(), [state = state_] { state->acceptor.close(); });
}

uint16_t Listener::port() const { return state_->port; }

}  // namespace tiercache::http
