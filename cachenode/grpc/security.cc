#include "cachenode/grpc/security.h"

#include <grpc/grpc.h>
#include <grpc/grpc_security.h>
#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server_context.h>

#include <atomic>

#include "cachenode/grpc/translate.h"

namespace tiercache {
namespace {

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

}  // namespace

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

}  // namespace tiercache
