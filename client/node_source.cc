#include "client/node_source.h"

#include <grpcpp/channel.h>
#include <grpcpp/client_context.h>
#include <grpcpp/completion_queue.h>
#include <grpcpp/generic/generic_stub.h>

#include <algorithm>

#include "common/hash.h"
#include "common/text.h"
#include "proto/response_codec.h"
#include "proto/transport.h"
#include "tiercache/v1/cache.grpc.pb.h"

namespace tiercache::client {
namespace {

constexpr Millis kWaitSlice{200};
// Calls with a single reply have no heartbeats, and the node may be waiting for an origin.
constexpr int kTimeoutsPerCall = 4;

auto deadline_in(Millis time) { return std::chrono::system_clock::now() + time; }

Version version_of(const v1::Binding& binding) {
  Version version{binding.version(), binding.digest(), sha256(binding.source())};
  if (binding.has_size()) version.size = binding.size();
  for (const v1::Header& header : binding.headers()) {
    if (iequals(header.name(), "etag") && is_quoted_etag(header.value())) {
      version.validator = header.value();
    }
  }
  return version;
}

Entry entry_of(const std::string& name, const v1::Binding& binding, uint64_t cached_bytes) {
  const Version version = version_of(binding);
  return {name, version.content_id(), version.size, cached_bytes, Millis(binding.ttl_ms())};
}

template <typename Message>
Message message_for(const Ask& ask) {
  Message message;
  // The canonical name lacks the URL's user and password, and the typed one may not be UTF-8.
  std::string name = ask.name.text;
  if (!ask.name.credentials.empty()) {
    std::string user_info;
    for (const char c : ask.name.credentials) {
      user_info +=
          c == ':' && user_info.find(':') == std::string::npos ? ":" : "%" + to_hex({&c, 1});
    }
    name.insert(name.find("://") + 3, user_info + "@");
  }
  message.set_name(name);
  for (const Header& header : ask.request.headers) {
    v1::Header& added = *message.add_headers();
    added.set_name(header.name);
    added.set_value(header.value);
  }
  if (ask.refresh) message.mutable_demands()->set_no_cache(true);
  return message;
}

// A Read call that can be given up at any moment, which a blocking one cannot.
class ReadCall {
 public:
  ReadCall(const std::shared_ptr<grpc::Channel>& channel, const v1::ReadRequest& request,
           Millis timeout, Receiver& receiver)
      : timeout_(timeout), receiver_(receiver) {
    context_.set_initial_metadata_corked(true);  // it goes with the request
    reader_ = grpc::TemplatedGenericStub<v1::ReadRequest, grpc::ByteBuffer>(channel).PrepareCall(
        &context_, kReadMethod, &queue_);
    reader_->StartCall(nullptr);
    reader_->WriteLast(request, {}, this);
    await();
  }

  ~ReadCall() {
    if (!finished_) {
      context_.TryCancel();
      finish();
    }
    queue_.Shutdown();
    void* tag = nullptr;
    bool ok = false;
    while (queue_.Next(&tag, &ok)) continue;
  }

  // False at the end of the stream.
  bool next(grpc::ByteBuffer& response) {
    if (!given_up_) return false;
    reader_->Read(&response, this);
    return await() && given_up_;
  }

  grpc::Status finish() {
    finished_ = true;
    grpc::Status status;
    reader_->Finish(&status, this);
    await();
    return status;
  }

  // Why the call was cancelled from this side, if it was.
  const Status& given_up() const { return given_up_; }
  bool went_silent() const { return went_silent_; }

 private:
  // Waits for the one operation under way. Counting slices rather than reading the clock keeps the
  // time that this process spends suspended out of the node's silence.
  bool await() {
    void* tag = nullptr;
    bool ok = false;
    Millis silence{};
    while (queue_.AsyncNext(&tag, &ok, deadline_in(kWaitSlice)) == grpc::CompletionQueue::TIMEOUT) {
      if (!given_up_) continue;
      silence += kWaitSlice;
      went_silent_ = silence >= timeout_;
      given_up_ = went_silent_ ? Error{Fault::kTimeout, "was silent for " + in_seconds(timeout_)}
                               : receiver_.on_wait();
      if (!given_up_) context_.TryCancel();
    }
    return ok;
  }

  const Millis timeout_;
  Receiver& receiver_;
  grpc::CompletionQueue queue_;
  grpc::ClientContext context_;
  std::unique_ptr<grpc::ClientAsyncReaderWriter<v1::ReadRequest, grpc::ByteBuffer>> reader_;
  Status given_up_;
  bool went_silent_ = false;
  bool finished_ = false;
};

class NodeSource final : public Source {
 public:
  NodeSource(std::string name, std::shared_ptr<grpc::Channel> channel, bool remote, Millis timeout)
      : name_(std::move(name)),
        channel_(std::move(channel)),
        stub_(channel_),
        remote_(remote),
        timeout_(timeout) {}

  Status fetch(const Ask& ask, Receiver& receiver) override {
    auto request = message_for<v1::ReadRequest>(ask);
    request.set_accept_zstd(remote_);
    if (!ask.range.whole()) {
      v1::Range& range = *request.mutable_range();
      range.set_offset(ask.range.offset);
      range.set_from_end(ask.range.from_end);
      if (ask.range.length < kNoEnd) range.set_length(ask.range.length);
    }
    if (ask.held) request.set_content_id(ask.held->id);
    Status status = read(request, receiver);
    // The origin may have given the same bytes a new validator.
    if (!status && status.error().fault == Fault::kChanged && !had_head_ && ask.held &&
        !ask.held->digest.empty()) {
      request.set_content_id(ask.held->digest);
      status = read(request, receiver);
    }
    return status;
  }

  Result<Description> stat(const Ask& ask) override {
    grpc::ClientContext context;
    context.set_deadline(deadline_in(kTimeoutsPerCall * timeout_));
    v1::ResolveResponse response;
    const auto status = stub_.Resolve(&context, message_for<v1::ResolveRequest>(ask), &response);
    if (!status.ok()) return call_error(status, context);
    const v1::Head& head = response.head();
    Description description{
        entry_of(redacted(ask.name.text), head.binding(), response.cached_bytes()), name_,
        head.stale()};
    for (const v1::Header& header : head.binding().headers()) {
      description.headers.push_back({header.name(), header.value()});
    }
    for (const v1::Hop& hop : head.hops()) {
      description.hops.push_back({hop.node(), tier_from_wire(hop.tier()), hop.outcome()});
    }
    return description;
  }

  Status list(const std::string& prefix, const std::function<bool(const Entry&)>& visit) override {
    v1::ListRequest request;
    request.set_prefix(prefix);
    do {
      grpc::ClientContext context;
      context.set_deadline(deadline_in(timeout_));
      v1::ListResponse page;
      const auto status = stub_.List(&context, request, &page);
      if (!status.ok()) return call_error(status, context);
      for (const auto& entry : page.entries()) {
        Entry listed = entry_of(entry.name(), entry.binding(), entry.cached_bytes());
        listed.saved_bytes = entry.saved_bytes();
        listed.pinned = entry.pinned();
        if (!visit(listed)) return {};
      }
      request.set_page_token(page.next_page_token());
    } while (!request.page_token().empty());
    return {};
  }

  bool can_confirm(const Version& version) const override { return version.identifiable(); }
  std::string cache() const override { return name_; }
  bool broke() const override { return broke_; }

 private:
  Status read(const v1::ReadRequest& request, Receiver& receiver) {
    broke_ = had_head_ = false;
    grpc::ByteBuffer response;
    ReadCall call(channel_, request, timeout_, receiver);
    while (call.next(response)) {
      if (Status taken = take(response, receiver); !taken) return taken;
    }
    const grpc::Status status = call.finish();
    if (call.went_silent()) return breakage(Fault::kTimeout, call.given_up().error().message);
    if (!call.given_up()) return call.given_up();
    return status.ok() ? Status() : error_of(status);
  }

  Status take(grpc::ByteBuffer& buffer, Receiver& receiver) {
    if (!received_.unpack(buffer)) return breakage(Fault::kDamaged, "sent a malformed message");
    const v1::ReadResponse& response = received_.message();
    if (response.has_head()) {
      had_head_ = true;
      const v1::Head& head = response.head();
      const Version version = version_of(head.binding());
      return receiver.on_head(version, head.body().offset(), head.stale());
    }
    if (!response.has_block()) return receiver.on_wait();
    const v1::Block& block = response.block();
    data_.resize(kBlockSize);
    if (const Status decoded = received_.decode_into(data_.data()); !decoded) {
      return breakage(Fault::kDamaged, "sent damaged data: " + decoded.error().message);
    }
    return receiver.on_data(block.offset(), {data_.data(), block.length()},
                            tier_from_wire(block.found_at()));
  }

  Error breakage(Fault fault, const std::string& what) {
    broke_ = true;
    return {fault, "the cache at " + name_ + " " + what};
  }

  Error error_of(const grpc::Status& status) {
    Error error = to_error(status);
    error.message = printable(error.message);
    if (status.error_code() == grpc::UNIMPLEMENTED) {
      return breakage(Fault::kUnavailable, "does not speak this protocol");
    }
    // gRPC has the same code for a lost connection as a node has for a failure upstream.
    if (error.fault == Fault::kUnavailable && (status.error_code() != grpc::UNAVAILABLE ||
                                               channel_->GetState(false) != GRPC_CHANNEL_READY)) {
      return breakage(Fault::kUnavailable, "broke off: " + error.message);
    }
    return {error.fault, error.message + " (says the cache at " + name_ + ")"};
  }

  Error call_error(const grpc::Status& status, const grpc::ClientContext& context) {
    const bool silent = status.error_code() == grpc::DEADLINE_EXCEEDED &&
                        context.deadline() <= deadline_in(kWaitSlice);
    return silent ? breakage(Fault::kTimeout, "did not answer in time") : error_of(status);
  }

  const std::string name_;
  const std::shared_ptr<grpc::Channel> channel_;
  v1::Cache::Stub stub_;
  const bool remote_;
  const Millis timeout_;
  ReceivedResponse received_;
  std::string data_;
  bool had_head_ = false;
  bool broke_ = false;
};

// A channel tells why it could not connect only through a call that fails.
std::string connection_failure(const std::shared_ptr<grpc::Channel>& channel) {
  grpc::ClientContext context;
  context.set_deadline(deadline_in(kWaitSlice));
  v1::ListResponse ignored;
  const std::string message = v1::Cache::Stub(channel).List(&context, {}, &ignored).error_message();
  const size_t colon = message.rfind(": ");
  return printable(colon == std::string::npos ? message : message.substr(colon + 2));
}

// gRPC says no more of a failed handshake than that the other end hung up.
std::string tls_hint(const std::string& failure, const Credentials& credentials) {
  const auto says = [&](const char* words) {
    return to_lower(failure).find(words) != failure.npos;
  };
  if (!says("closed") && !says("ssl") && !says("reset") && !says("handshake") && !says("pipe") &&
      !says("tsi_"))
    return "";
  if (!credentials.uses_tls()) return " (if it speaks TLS, give --tls-ca and --tls-cert)";
  if (credentials.expiry && *credentials.expiry < std::chrono::system_clock::now())
    return " (the certificate of --tls-cert has expired)";
  return std::string(" (does it speak TLS, with a valid certificate from --tls-ca, and ") +
         (credentials.certificate.empty() ? "need no --tls-cert?)" : "trust that of --tls-cert?)");
}

Status connect(const std::shared_ptr<grpc::Channel>& channel, Millis timeout) {
  const auto deadline = deadline_in(timeout);
  for (;;) {
    const auto state = channel->GetState(true);
    if (state == GRPC_CHANNEL_READY) return {};
    if (state == GRPC_CHANNEL_TRANSIENT_FAILURE) {
      return Error{Fault::kUnavailable, connection_failure(channel)};
    }
    if (!channel->WaitForStateChange(state, deadline)) {
      return Error{Fault::kTimeout, "no answer in " + in_seconds(timeout)};
    }
  }
}

}  // namespace

Result<std::unique_ptr<Source>> NodePool::open(const resolver::Parent& cache,
                                               Millis connect_timeout) {
  const auto connection = reach(cache, connect_timeout);
  if (!connection) return connection.error();
  return std::unique_ptr<Source>(
      std::make_unique<NodeSource>(cache.name, connection->channel, connection->remote, timeout_));
}

Result<NodePool::Connection> NodePool::reach(const resolver::Parent& cache,
                                             Millis connect_timeout) {
  std::optional<Error> first_error;
  for (const HostPort& endpoint : cache.endpoints) {
    std::unique_lock lock(mutex_);
    auto& kept = channels_[{cache.name, endpoint}];
    if (!kept) kept = connect_to_node(endpoint.str(), cache.name, credentials_);
    const auto channel = kept;
    lock.unlock();
    const Status connected = connect(channel, connect_timeout);
    if (connected)
      return Connection{channel, !IpAddress::parse(endpoint.host).value().is_loopback()};
    if (!first_error) first_error = connected.error();
    lock.lock();
    channels_.erase({cache.name, endpoint});
  }
  return Error{first_error.value().fault, "cannot reach the cache at " + cache.name + ": " +
                                              first_error->message +
                                              tls_hint(first_error->message, credentials_)};
}

void NodePool::close(const resolver::Parent& cache) {
  const std::lock_guard lock(mutex_);
  for (const HostPort& endpoint : cache.endpoints) channels_.erase({cache.name, endpoint});
}

}  // namespace tiercache::client
