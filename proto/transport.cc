#include "proto/transport.h"

#include <absl/synchronization/mutex.h>
#include <grpcpp/client_context.h>
#include <grpcpp/create_channel.h>
#include <grpcpp/security/credentials.h>

#include <array>
#include <utility>

#include "common/address.h"
#include "common/text.h"

namespace tiercache {
namespace {

constexpr std::array<std::pair<Fault, grpc::StatusCode>, 11> kCodes{{
    {Fault::kInvalid, grpc::INVALID_ARGUMENT},
    {Fault::kNotFound, grpc::NOT_FOUND},
    {Fault::kForbidden, grpc::PERMISSION_DENIED},
    {Fault::kOutOfRange, grpc::OUT_OF_RANGE},
    {Fault::kChanged, grpc::ABORTED},
    {Fault::kLoop, grpc::FAILED_PRECONDITION},
    {Fault::kUnavailable, grpc::UNAVAILABLE},
    {Fault::kTimeout, grpc::DEADLINE_EXCEEDED},
    {Fault::kOverloaded, grpc::RESOURCE_EXHAUSTED},
    {Fault::kDamaged, grpc::DATA_LOSS},
    {Fault::kLocal, grpc::INTERNAL},
}};

}  // namespace

std::shared_ptr<grpc::Channel> connect_to_node(const std::string& address, const std::string& name,
                                               const Credentials& credentials) {
  grpc::ChannelArguments arguments;
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);
  arguments.SetInt(GRPC_ARG_SERVICE_CONFIG_DISABLE_RESOLUTION, 1);
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, kKeepaliveMs);
  arguments.SetInt(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 200);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 2000);
  // Its own choice is up to 4 MiB, which takes fresh pages and outgrows the CPU's cache.
  arguments.SetInt(GRPC_ARG_TCP_MAX_READ_CHUNK_SIZE, 512 << 10);
  arguments.SetMaxReceiveMessageSize(kMaxMessageSize);
  auto security = grpc::InsecureChannelCredentials();
  if (credentials.uses_tls()) {
    const auto host = HostPort::parse(name);
    arguments.SetSslTargetNameOverride(host ? host->host : name);
    security =
        grpc::SslCredentials({credentials.authorities, credentials.key, credentials.certificate});
  }
  return grpc::CreateCustomChannel("dns:///" + address, security, arguments);
}

void present_token(const Credentials& credentials, grpc::ClientContext& context) {
  if (!credentials.tokens.empty())
    context.AddMetadata("authorization", "Bearer " + credentials.tokens.front());
}

void skip_deadlock_detection() {
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
}

grpc::Status to_status(const Error& error) {
  // The message travels as metadata, which gRPC limits to 8 KiB.
  const std::string message = printable(std::string_view(error.message).substr(0, 1000));
  for (const auto& [fault, code] : kCodes) {
    if (fault == error.fault) return {code, message};
  }
  return {grpc::UNKNOWN, message};
}

Error to_error(const grpc::Status& status) {
  for (const auto& [fault, code] : kCodes) {
    if (code == status.error_code() && fault != Fault::kLocal) {
      return {fault, status.error_message()};
    }
  }
  return {Fault::kUnavailable, status.error_message()};
}

}  // namespace tiercache
