#include "cachenode/p2p/net/interceptor.h"

#include <sys/resource.h>
#include <sys/socket.h>

#include "cachenode/log.h"

namespace tiercache::p2p {
namespace {

using namespace std::chrono_literals;

constexpr size_t kAcceptsPerTurn = 64;
constexpr size_t kDescriptorsPerConnection = 4;  // two, pipes at times, and the rest of the node

size_t descriptor_limit() {
  rlimit files{};
  getrlimit(RLIMIT_NOFILE, &files);
  return files.rlim_cur;
}

}  // namespace

Interceptor::Interceptor(Switchboard& board, EventLoops& loops, size_t most_connections)
    : board_(board),
      loops_(loops),
      most_connections_(
          std::min(most_connections, descriptor_limit() / kDescriptorsPerConnection)) {}

Status Interceptor::start(const HostPort& address) {
  const IpAddress given = *IpAddress::parse(address.host);
  const bool wildcard = given.str() == "0.0.0.0" || given.str() == "::";
  // The rules deliver to the loopback addresses.
  const IpAddress v4 = *IpAddress::parse(wildcard ? "0.0.0.0" : "127.0.0.1");
  const IpAddress v6 = *IpAddress::parse(wildcard ? "::" : "::1");
  if (Status status = listen({v4, address.port}); !status) return status;
  if (Status status = listen({v6, address.port}); !status) {
    if (given == v6) return status;
    log::warning("going without IPv6: {}", status.error().message);
  }
  return given == v4 || given == v6 ? Status() : listen({given, address.port});
}

Status Interceptor::listen(const Endpoint& where) {
  auto listener = listen_transparently(where);
  if (!listener) return listener.error();
  watch_socket(loops_.next(), *std::move(listener),
               [this, where](int socket) { return accept(socket, where); });
  return {};
}

bool Interceptor::accept(int listener, const Endpoint& where) {
  for (size_t left = kAcceptsPerTurn; left > 0; --left) {
    Descriptor socket(accept4(listener, nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK));
    if (socket) {
      relay_connection(loops_.next(), board_, std::move(socket));
      continue;
    }
    // Closing resets what is queued, so that is only done once the queue is empty.
    if (stopped_) return false;
    if (errno == ECONNABORTED || (errno == EAGAIN && board_.connections < most_connections_))
      return true;
    log::warning("{} connections are intercepted; new ones pass by for now",
                 board_.connections.load());
    spawn(this_loop(), listen_later(where));
    return false;
  }
  return true;
}

Task<void> Interceptor::listen_later(Endpoint where) {
  do {
    co_await sleep_for(1s);
  } while (!stopped_ && (board_.connections * 10 > most_connections_ * 9 || !listen(where)));
}

}  // namespace tiercache::p2p
