#include "client/cli/caches.h"

#include <fmt/core.h>
#include <grpcpp/client_context.h>

#include "common/name.h"
#include "common/text.h"

namespace tiercache::cli {
namespace {

using namespace std::chrono_literals;

Status explain(const grpc::Status& status, const std::string& cache) {
  if (status.ok()) return {};
  if (status.error_code() == grpc::UNIMPLEMENTED)
    return Error{Fault::kUnavailable, "the cache at " + cache + " does not serve this call"};
  const Error error = to_error(status);
  return Error{error.fault, printable(error.message) + " (says the cache at " + cache + ")"};
}

}  // namespace

std::unique_ptr<grpc::ClientContext> Caches::context(Millis deadline) const {
  auto context = std::make_unique<grpc::ClientContext>();
  present_token(token_, *context);
  if (deadline > 0ms) context->set_deadline(std::chrono::system_clock::now() + deadline);
  return context;
}

void Caches::warn(const std::string& message) const {
  if (arguments.options.on_warning) arguments.options.on_warning(message);
}

Status Caches::visit(const std::string& key, const Use& use, bool all) const {
  const auto caches = router_.caches_for(key);
  if (!caches) return caches.error();
  Status result;
  for (const resolver::Parent& cache : *caches) {
    const Result<Channel> channel = router_.connect(cache);
    const Status status = channel ? explain(use(*channel), cache.name) : channel.error();
    if (channel && !all) return status;
    if (result) result = status;
  }
  return result;
}

void print_line(const std::string& text) {
  std::printf("%s\n", text.c_str());
  std::fflush(stdout);
}

std::string in_ascii(std::string_view name) {
  std::string ascii;
  for (const char c : trim(name)) {
    const auto byte = static_cast<unsigned char>(c);
    byte < 0x80 ? ascii += c : ascii += fmt::format("%{:02X}", byte);
  }
  return ascii;
}

std::string key_of(const std::string& name) {
  const auto parsed = Name::parse(trim(name));
  return parsed ? parsed->text : name;
}

}  // namespace tiercache::cli
