#include "cachenode/grpc/acceptor.h"

#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server_builder.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include "common/units.h"

namespace tiercache {
namespace {

using namespace std::chrono_literals;
using Acceptor = grpc::experimental::ExternalConnectionAcceptor;

// Unlike its descriptor's number, this is never another socket's. 0 if there is none.
uint64_t cookie_of(int socket) {
  uint64_t cookie = 0;
  socklen_t size = sizeof cookie;
  return getsockopt(socket, SOL_SOCKET, SO_COOKIE, &cookie, &size) == 0 ? cookie : 0;
}

Task<void> hand_over(std::shared_ptr<Acceptor> acceptor, int socket) {
  const int on = 1;
  setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  const uint64_t cookie = cookie_of(socket);
  Acceptor::NewConnectionParameters connection;
  connection.fd = socket;
  acceptor->HandleNewConnection(&connection);
  for (Millis pause = 50ms; cookie != 0 && cookie_of(socket) == cookie;
       pause = std::min<Millis>(2 * pause, 5s)) {
    co_await sleep_for(pause);
  }
}

}  // namespace

std::function<Task<void>(int socket)> take_connections(
    grpc::ServerBuilder& builder, std::shared_ptr<grpc::ServerCredentials> credentials) {
  const std::shared_ptr<Acceptor> acceptor = builder.experimental().AddExternalConnectionAcceptor(
      grpc::ServerBuilder::experimental_type::ExternalConnectionType::FROM_FD,
      std::move(credentials));
  return [acceptor](int socket) { return hand_over(acceptor, socket); };
}

}  // namespace tiercache
