#include "cachenode/grpc/security.h"

#include <grpc/grpc.h>
#include <grpc/grpc_security.h>
#include <grpc/support/log.h>
#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server_builder.h>
#include <grpcpp/server_context.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <map>
#include <mutex>

#include "cachenode/grpc/translate.h"
#include "cachenode/log.h"

namespace tiercache {
namespace {

using namespace std::chrono_literals;

std::string_view view(grpc::string_ref text) { return {text.data(), text.size()}; }

// gRPC's own file watcher would put a half-written or mismatched pair in force.
class RenewableCredentials final : public grpc::ServerCredentials {
 public:
  RenewableCredentials(const Live<Credentials>& credentials, GrpcTls mode)
      : credentials_(credentials), mode_(mode) {}

  void SetAuthMetadataProcessor(const std::shared_ptr<grpc::AuthMetadataProcessor>&) override {}

 private:
  int AddPortToServer(const std::string& address, grpc_server* server) override {
    grpc_server_credentials* fetching = grpc_ssl_server_credentials_create_with_options(
        grpc_ssl_server_credentials_create_options_using_config_fetcher(
            mode_ == GrpcTls::kMutual ? GRPC_SSL_REQUEST_AND_REQUIRE_CLIENT_CERTIFICATE_AND_VERIFY
                                      : GRPC_SSL_REQUEST_CLIENT_CERTIFICATE_AND_VERIFY,
            fetch, this));
    const int port = grpc_server_add_http2_port(server, address.c_str(), fetching);
    grpc_server_credentials_release(fetching);
    return port;
  }

  static grpc_ssl_certificate_config_reload_status fetch(
      void* pointer, grpc_ssl_server_certificate_config** config) {
    auto& self = *static_cast<RenewableCredentials*>(pointer);
    const Credentials& current = *self.credentials_;
    if (self.in_force_.exchange(&current) == &current)
      return GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_UNCHANGED;
    const grpc_ssl_pem_key_cert_pair pair{current.key.c_str(), current.certificate.c_str()};
    *config = grpc_ssl_server_certificate_config_create(current.authorities.c_str(), &pair, 1);
    return GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_NEW;
  }

  const Live<Credentials>& credentials_;
  const GrpcTls mode_;
  std::atomic<const Credentials*> in_force_{nullptr};
};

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

std::shared_ptr<grpc::ServerCredentials> server_credentials(const Live<Credentials>& credentials,
                                                            GrpcTls mode) {
  if (mode == GrpcTls::kOff) return grpc::InsecureServerCredentials();
  return std::make_shared<RenewableCredentials>(credentials, mode);
}

Caller caller_of(const grpc::ServerContext& context) {
  Caller caller{peer_address(context.peer()).value_or(IpAddress())};
  for (const auto& [name, value] : context.client_metadata())
    caller.note_header(view(name), view(value));
  if (const auto session = context.auth_context()) {
    const auto certificates = session->FindPropertyValues(GRPC_X509_PEM_CERT_PROPERTY_NAME);
    caller.certified = !certificates.empty() && may_administer(view(certificates.front()));
  }
  return caller;
}

void adopt_grpc_log() {
  gpr_set_log_function([](gpr_log_func_args* entry) {
    using Clock = std::chrono::steady_clock;
    static std::mutex mutex;
    static std::map<std::pair<std::string, int>, Clock::time_point> quiet_until;
    if (entry->severity == GPR_LOG_SEVERITY_ERROR) {
      const std::lock_guard lock(mutex);
      Clock::time_point& until = quiet_until[{entry->file, entry->line}];
      if (Clock::now() < until) return;
      until = Clock::now() + 1min;
    }
    log::warning("gRPC: {}", entry->message);
  });
}

}  // namespace tiercache
