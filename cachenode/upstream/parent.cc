#include "cachenode/upstream/parent.h"

#include <grpcpp/channel.h>
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/impl/codegen/proto_utils.h>

#include "cachenode/core/wire.h"
#include "cachenode/grpc/channels.h"
#include "cachenode/grpc/completion.h"
#include "common/name.h"
#include "proto/response_codec.h"
#include "proto/transport.h"

namespace tiercache {
namespace {

using Clock = std::chrono::steady_clock;

v1::ReadRequest to_wire(const Request& request) {
  v1::ReadRequest wire;
  wire.set_name(request.name);
  if (!request.range.whole() && request.is_read()) to_wire(request.range, *wire.mutable_range());
  wire.set_content_id(request.content_id);
  wire.set_accept_zstd(true);
  for (const std::string& node : request.path) wire.add_path(node);
  to_wire(request.headers, *wire.mutable_headers());
  to_wire(request.demands, *wire.mutable_demands());
  v1::Relay& relay = *wire.mutable_relay();
  relay.set_method(request.method);
  relay.set_follow_redirects(request.follow_redirects);
  if (request.known && request.content_id.empty())
    to_wire(*request.known, now(), *relay.mutable_known());
  relay.set_has_body(request.body != nullptr);
  if (request.body_size) relay.set_body_size(*request.body_size);
  relay.set_credit(request.allowance);
  return wire;
}

// A version becomes a name of the object here, so it must not be any other object's.
bool has_sound_ids(const Binding& binding, const std::string& name) {
  const auto is = [](const std::string& id, std::string_view kind) {
    const auto parsed = Name::parse(id);
    return id.starts_with(kind) && parsed && parsed->text == id;
  };
  return (is(binding.version, "ver:") || (binding.version == name && is_content_id(name))) &&
         (binding.digest.empty() || is(binding.digest, "sha256:"));
}

}  // namespace

struct ParentLinks::State {
  Channels channels;
  Accounting& accounting;
  const Millis stall_timeout;
  const Millis progress_timeout;
  grpc::CompletionQueue queue;
  CompletionThread thread{queue};
};

// No operation is outstanding unless one of its coroutines is suspended.
class ParentLinks::Call final : public Stream {
 public:
  Call(State& links, const std::string& name, HostPort endpoint)
      : links_(links),
        endpoint_(std::move(endpoint)),
        channel_(links.channels.to(name, endpoint_)) {}
  ~Call() override {
    if (!finished_) context_.TryCancel();
  }

  Task<Result<Answer>> open(const Request& request);
  Task<Result<Chunk>> next() override;

  void allow(uint64_t bytes) override { allowance_ = bytes; }
  bool failed_further_up() const override { return !at_fault; }
  bool has_body() const { return assembler_.has_value(); }

  std::function<void()> on_fault;
  bool at_fault = false;
  bool delivered = false;

 private:
  Task<Status> send(const Request& request);
  Task<bool> write(const v1::ForwardRequest& message, Millis timeout);
  Task<void> grant_credit();
  Task<bool> complete(Millis timeout) {
    return completion_.wait_or_cancel(context_, timeout, &timed_out_);
  }
  // Skips heartbeats. False at the end of the stream.
  Task<Result<bool>> receive();
  Task<Status> finish();
  Result<Bytes> take_block();
  Error fault(Fault kind, const std::string& what);

  State& links_;
  const HostPort endpoint_;
  const std::shared_ptr<grpc::Channel> channel_;
  grpc::ClientContext context_;
  std::unique_ptr<grpc::ClientAsyncReaderWriter<v1::ForwardRequest, grpc::ByteBuffer>> forward_;
  Completion completion_;
  bool timed_out_ = false;
  bool finished_ = false;
  ReceivedResponse response_;
  std::string scratch_;
  std::string_view unread_;  // of a block that crosses from one of the object's into the next
  ByteRange range_;
  std::optional<BlockAssembler> assembler_;
  uint64_t allowance_ = 0;
  uint64_t credit_ = 0;
  Reservation on_its_way_;
};

Error ParentLinks::Call::fault(Fault kind, const std::string& what) {
  at_fault = true;
  links_.accounting.count(Event::kParentFailures);
  if (kind != Fault::kLoop && kind != Fault::kOverloaded) links_.channels.forget(channel_);
  if (on_fault) on_fault();
  return {kind, "parent " + endpoint_.str() + ": " + what};
}

Task<Status> ParentLinks::Call::finish() {
  grpc::Status status;
  forward_->Finish(&status, &completion_);
  co_await complete(links_.stall_timeout);
  finished_ = true;
  // The parent is blamed, not the fill: another parent deserves all of the fill's attempts.
  if (timed_out_) co_return fault(Fault::kUnavailable, "it stopped answering");
  if (status.ok()) co_return Status();
  const Error error = to_error(status);
  const bool its_own_words = context_.GetServerTrailingMetadata().count(kAnsweredByNode) > 0;
  if (!its_own_words) co_return fault(Fault::kUnavailable, error.message);
  if (error.fault == Fault::kLoop || error.fault == Fault::kOverloaded)
    co_return fault(error.fault, error.message);
  if (error.fault != Fault::kForbidden) co_return error;
  links_.accounting.count(Event::kParentFailures);
  co_return Error{error.fault, "parent " + endpoint_.str() + " refuses: " + error.message};
}

Task<Result<bool>> ParentLinks::Call::receive() {
  for (const auto began = Clock::now(); Clock::now() - began < links_.progress_timeout;) {
    grpc::ByteBuffer buffer;
    completion_.start(links_.queue, [&] { forward_->Read(&buffer, &completion_); });
    const bool received = co_await complete(links_.stall_timeout);
    if (received && !response_.unpack(buffer)) co_return fault(Fault::kDamaged, "it sent nonsense");
    if (received && response_.message().part_case() == v1::ReadResponse::PART_NOT_SET) continue;
    if (received) co_return true;
    const Status status = co_await finish();
    if (!status) co_return status.error();
    co_return false;
  }
  co_return Error{Fault::kTimeout, "parent " + endpoint_.str() + " makes no progress"};
}

Task<bool> ParentLinks::Call::write(const v1::ForwardRequest& message, Millis timeout) {
  completion_.start(links_.queue, [&] { forward_->Write(message, &completion_); });
  return complete(timeout);
}

Task<Status> ParentLinks::Call::send(const Request& request) {
  v1::ForwardRequest message;
  *message.mutable_request() = to_wire(request);
  credit_ = allowance_ = request.allowance;
  context_.set_initial_metadata_corked(true);  // it goes with the request
  forward_ = grpc::TemplatedGenericStub<v1::ForwardRequest, grpc::ByteBuffer>(channel_).PrepareCall(
      &context_, kForwardMethod, &links_.queue);
  forward_->StartCall(nullptr);
  delivered = co_await write(message, links_.stall_timeout);
  if (!delivered) {
    const Status status = co_await finish();
    co_return status ? fault(Fault::kUnavailable, "the call did not start") : status;
  }
  BlockEncoder encoder(true);
  for (uint64_t offset = 0; request.body;) {
    const Result<Chunk> chunk = co_await request.body->next();
    if (!chunk) co_return chunk.error();
    encoder.encode(offset, chunk->bytes.view(), *message.mutable_block());
    offset += chunk->bytes.size();
    // A parent that stops reading has an answer, or an error, to be received.
    const bool written = co_await write(message, links_.progress_timeout);
    if (!written || chunk->bytes.empty()) break;
  }
  co_return Status();
}

Task<void> ParentLinks::Call::grant_credit() {
  const uint64_t taken = assembler_->offset() - range_.begin;
  const uint64_t wanted = std::min(taken + allowance_, range_.size());
  // A message for every block would cost more than it gains.
  if (wanted > credit_ && (wanted == range_.size() || wanted - credit_ >= allowance_ / 4)) {
    v1::ForwardRequest message;
    message.set_credit(credit_ = wanted);
    co_await write(message, links_.stall_timeout);  // the next read tells of any failure
  }
  on_its_way_.resize(std::clamp(credit_, taken, range_.size()) - taken);
}

Task<Result<Answer>> ParentLinks::Call::open(const Request& request) {
  const Time asked = now();
  const Status sent = co_await send(request);
  if (!sent) co_return sent.error();
  const Result<bool> received = co_await receive();
  if (!received) co_return received.error();
  if (!*received || !response_.message().has_head())
    co_return fault(Fault::kUnavailable, "it sent no head");
  const v1::Head& head = response_.message().head();
  Answer answer{from_wire(head.binding(), asked), head.unchanged() && request.known, head.stale()};
  if (!has_sound_ids(answer.binding, request.name)) {
    co_return fault(Fault::kUnavailable, "it sent a malformed content ID");
  }
  for (const v1::Hop& hop : head.hops()) answer.hops.push_back(from_wire(hop));
  if (head.has_body()) {
    answer.range = range_ = from_wire(head.body()).within(answer.binding.size.value_or(kNoEnd));
    assembler_.emplace(range_.begin, range_.end);
    on_its_way_.resize(std::min(credit_, range_.size()));
  }
  co_return answer;
}

// Returns the verified bytes of the block just received, or leaves them in `unread_`.
Result<Bytes> ParentLinks::Call::take_block() {
  const v1::Block& block = response_.message().block();
  links_.accounting.count(Event::kParentBytes, response_.packed_size());
  if (block.offset() != assembler_->offset() ||
      block.length() > std::min(range_.end - block.offset(), kBlockSize)) {
    return fault(Fault::kDamaged, "it sent a block out of place");
  }
  const std::span<char> room = assembler_->room();
  const bool fits = block.length() <= room.size();
  if (!fits) scratch_.resize(block.length());
  if (const Status decoded = response_.decode_into(fits ? room.data() : scratch_.data());
      !decoded) {
    links_.accounting.count(Event::kDamagedBlocks);
    return fault(Fault::kDamaged, decoded.error().message);
  }
  if (fits) return assembler_->commit(block.length());
  unread_ = scratch_;
  return Bytes();
}

Task<Result<Chunk>> ParentLinks::Call::next() {
  Result<Bytes> bytes = Bytes();
  while (bytes->empty() && unread_.empty()) {
    Result<bool> received = false;
    if (!finished_) {
      co_await grant_credit();
      received = co_await receive();
    }
    if (!received) co_return received.error();
    if (!*received) {
      if (range_.end < kNoEnd && assembler_->offset() < range_.end) {
        co_return fault(Fault::kUnavailable, "it ended the body early");
      }
      co_return Chunk();
    }
    bytes = take_block();
    if (!bytes) co_return bytes.error();
  }
  if (bytes->empty()) bytes = assembler_->take(unread_);
  co_return Chunk{*std::move(bytes), tier_from_wire(response_.message().block().found_at())};
}

ParentLinks::ParentLinks(const Live<Credentials>& credentials, Accounting& accounting,
                         Millis stall_timeout, Millis progress_timeout)
    : state_(new State{Channels(credentials), accounting, stall_timeout, progress_timeout}) {}

ParentLinks::~ParentLinks() = default;

Task<ParentLinks::Attempt> ParentLinks::open(const std::string& name, const HostPort& endpoint,
                                             const Request& request,
                                             std::function<void()> on_fault) {
  state_->accounting.count(Event::kParentRequests);
  auto call = std::make_unique<Call>(*state_, name, endpoint);
  Attempt attempt;
  attempt.answer = co_await call->open(request);
  attempt.parent_at_fault = call->at_fault;
  attempt.delivered = call->delivered;
  if (attempt.answer && call->has_body()) {
    call->on_fault = std::move(on_fault);
    attempt.answer->body = std::move(call);
  }
  co_return attempt;
}

}  // namespace tiercache
