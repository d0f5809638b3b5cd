#include "cachenode/grpc/server.h"

#include <grpcpp/ext/proto_server_reflection_plugin.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>

#include "cachenode/core/wire.h"
#include "cachenode/grpc/acceptor.h"
#include "cachenode/grpc/completion.h"
#include "cachenode/grpc/health.h"
#include "cachenode/grpc/security.h"
#include "cachenode/grpc/translate.h"
#include "cachenode/http/listener.h"
#include "common/name.h"
#include "common/text.h"
#include "proto/response_codec.h"
#include "proto/transport.h"
#include "tiercache/v1/cache.grpc.pb.h"

namespace tiercache {
namespace {

using namespace std::chrono_literals;
using Clock = Transfer::Clock;

constexpr Millis kHeartbeat = 1s;
// A child takes bytes at the pace of its slowest client, megabytes at a time.
constexpr Millis kPatienceWithChildren = 1h;
constexpr size_t kLargestPage = 1000;
constexpr size_t kSpareConnections = 64;  // so that a caller can be told of the limit on calls
constexpr int kWaitingCalls = 8;          // for each streaming method
// What a caller may send beyond what has been read. gRPC's own choice grows to tens of MiB.
constexpr int kUploadWindow = 2 * kMiB;

// Callers take it for a lost connection, and turn to another node.
const grpc::Status kStopping(grpc::CANCELLED, "the node is stopping");

// Streamed replies are raw, so that their data need not be copied.
using Methods =
    v1::Cache::WithRawMethod_Read<v1::Cache::WithRawMethod_Forward<v1::Cache::AsyncService>>;

template <typename Message>
bool unpack(grpc::ByteBuffer& buffer, Message& message) {
  return grpc::SerializationTraits<Message>::Deserialize(&buffer, &message).ok();
}

// Takes the chunk's bytes.
grpc::ByteBuffer pack_chunk(BlockEncoder& encoder, uint64_t offset, Chunk& chunk) {
  const Bytes bytes = std::move(chunk.bytes);
  v1::Block block;
  encoder.describe(offset, bytes.view(), block);
  block.set_found_at(static_cast<v1::Tier>(chunk.found_at));
  return pack_block(block, bytes.view(), bytes.owner());
}

struct Service {
  const Live<ClientRules>& rules;
  Cache& cache;
  EventLoops& loops;
  Methods methods;
  std::unique_ptr<grpc::ServerCompletionQueue> queue;
  std::atomic<size_t> active_calls{0};
  std::atomic<bool> draining{false};
};

// What every call has: its context, its place among the active ones, and its record.
class Call {
 public:
  explicit Call(Service& service) : service(service) { transfer.protocol = "grpc"; }
  ~Call() {
    if (counted_) --service.active_calls;
  }

  Status admit() {
    transfer.started = transfer.answered = Clock::now();
    const auto client = peer_address(context.peer());
    transfer.client = client.value_or(IpAddress());
    counted_ = true;
    if (++service.active_calls > service.rules->max_connections) {
      return Error{Fault::kOverloaded, "this node has as many calls as --max-connections allows"};
    }
    return client ? service.rules->admit(*client)
                  : Error{Fault::kForbidden, "the client has no address"};
  }

  Task<Result<Reply>> open(Request request) {
    request.client = client_key(transfer.client);
    transfer.method = request.method;
    transfer.name = request.name;
    // An action that has been delivered cannot be tried elsewhere.
    too_late_ = service.draining && request.is_read();
    if (too_late_) co_return to_error(kStopping);
    Result<Reply> reply;
    if (request.relayed) {
      reply = co_await service.cache.open(std::move(request));
    } else {
      reply = co_await open_file(service.cache, std::move(request));
    }
    transfer.answered = Clock::now();
    if (reply) {
      transfer.status = reply->binding->status;
      transfer.binding = reply->binding;
      transfer.outcome = reply->hop.outcome;
    }
    co_return reply;
  }

  grpc::Status conclude(const Status& status) {
    if (!status) transfer.fail(status.error());
    service.cache.accounting().record(transfer);
    if (too_late_) return kStopping;
    context.AddTrailingMetadata(kAnsweredByNode, service.cache.options().node_name);
    return status ? grpc::Status::OK : to_status(status.error());
  }

  Task<bool> complete(Completion& completion) {
    return completion.wait_or_cancel(context, patience);
  }

  Service& service;
  grpc::ServerContext context;
  Transfer transfer;
  Millis patience = service.rules->idle_timeout;

 private:
  bool counted_ = false;
  bool too_late_ = false;
};

// A Read or a Forward. As a Stream it is the body that a Forward brings.
class StreamCall final : public Call,
                         public Stream,
                         public std::enable_shared_from_this<StreamCall> {
 public:
  using Call::Call;

  static Task<void> accept(Service& service, bool forward);
  Task<Result<Chunk>> next() override;

 private:
  Task<Status> answer();
  Task<Status> send_body(Reply& reply, ByteRange rest, v1::ReadResponse& head);
  Task<Status> send(grpc::ByteBuffer message);
  Task<bool> receive(v1::ForwardRequest& message);
  Task<Status> wait_for_credit();
  Task<void> take_turn();
  static Task<void> beat(std::shared_ptr<StreamCall> call);

  v1::ReadRequest request_;
  grpc::ByteBuffer input_;
  std::optional<grpc::ServerAsyncWriter<grpc::ByteBuffer>> read_;
  std::optional<grpc::ServerAsyncReaderWriter<grpc::ByteBuffer, grpc::ByteBuffer>> forward_;
  Completion written_;
  Completion received_;
  Wakeup writer_free_;
  Wakeup ended_;
  bool writing_ = false;
  bool ending_ = false;
  Clock::time_point last_write_;
  Reservation upload_window_;
  uint64_t uploaded_ = 0;
  uint64_t credit_ = kNoEnd;
};

Task<void> StreamCall::accept(Service& service, bool forward) {
  const auto call = std::make_shared<StreamCall>(service);
  grpc::ServerCompletionQueue* queue = service.queue.get();
  if (forward) {
    service.methods.RequestForward(&call->context, &call->forward_.emplace(&call->context), queue,
                                   queue, &call->written_);
  } else {
    service.methods.RequestRead(&call->context, &call->input_, &call->read_.emplace(&call->context),
                                queue, queue, &call->written_);
  }
  const std::optional<bool> arrived = co_await call->written_.wait(Wakeup::kForever);
  if (!*arrived) co_return;  // the server is shutting down
  spawn(service.loops.next(), accept(service, forward));
  spawn(this_loop(), beat(call));

  const Status status = co_await call->answer();
  const grpc::Status verdict = call->conclude(status);
  call->ending_ = true;
  call->ended_.notify();
  co_await call->take_turn();
  call->read_ ? call->read_->Finish(verdict, &call->written_)
              : call->forward_->Finish(verdict, &call->written_);
  co_await call->complete(call->written_);
}

Task<void> StreamCall::beat(std::shared_ptr<StreamCall> call) {
  while (true) {
    co_await call->ended_.wait(kHeartbeat);
    if (call->ending_) break;
    if (!call->writing_ && Clock::now() - call->last_write_ >= kHeartbeat / 2) {
      const grpc::ByteBuffer heartbeat = pack_response({});
      (void)co_await call->send(heartbeat);
      call->writer_free_.notify();
    }
  }
}

Task<void> StreamCall::take_turn() {
  while (writing_) co_await writer_free_.wait();
}

Task<Status> StreamCall::send(grpc::ByteBuffer message) {
  if (writing_) co_await take_turn();
  writing_ = true;
  written_.start(*service.queue, [&] {
    read_ ? read_->Write(message, &written_) : forward_->Write(message, &written_);
  });
  const bool written = co_await complete(written_);
  writing_ = false;
  last_write_ = Clock::now();
  if (!written) co_return Error{Fault::kUnavailable, "the client went away"};
  co_return Status();
}

Task<bool> StreamCall::receive(v1::ForwardRequest& message) {
  received_.start(*service.queue, [&] { forward_->Read(&input_, &received_); });
  const bool received = co_await complete(received_);
  co_return received&& unpack(input_, message);
}

Task<Status> StreamCall::answer() {
  if (Status admitted = admit(); !admitted) co_return admitted;
  if (forward_) {
    v1::ForwardRequest first;
    const bool received = co_await receive(first);
    if (received) request_ = first.request();
  } else if (!unpack(input_, request_)) {
    co_return invalid("the request is not a ReadRequest");
  }
  Result<Request> request = request_from(request_);
  if (!request) co_return request.error();
  if (forward_ && request_.relay().has_body()) {
    if (request->is_read()) co_return invalid("GET and HEAD have no body");
    request->body = shared_from_this();
  }
  const RangeSpec range = request->range;
  const bool relayed = request->relayed;
  Result<Reply> reply = co_await open(*std::move(request));
  if (!reply) co_return reply.error();

  v1::ReadResponse message;
  describe(*reply, service.cache, *message.mutable_head());
  ByteRange body = reply->extent(range);
  if (!reply->size && !relayed) {
    if (range.from_end)
      co_return invalid("the origin has not told the size, so the end is not known yet");
    body = range.within(kNoEnd);
  }
  if (reply->body) to_wire(RangeSpec::of(body), *message.mutable_head()->mutable_body());
  if (!range.whole() && !body.empty() && transfer.status == 200) {
    transfer.status = 206;
    transfer.add_range(body);
  }
  const Status sent = co_await send(pack_response(message));
  if (!sent || !reply->body) co_return sent;
  if (forward_ && request_.relay().has_credit()) {
    credit_ = request_.relay().credit();
    patience = std::max(patience, kPatienceWithChildren);
  }
  co_return co_await send_body(*reply, body, message);
}

Task<Status> StreamCall::send_body(Reply& reply, ByteRange rest, v1::ReadResponse& head) {
  BlockEncoder encoder(request_.accept_zstd());
  while (!rest.empty()) {
    if (transfer.sent() >= credit_) {
      const Status granted = co_await wait_for_credit();
      if (!granted) co_return granted;
    }
    Result<Chunk> chunk = co_await reply.body->read(rest);
    if (!chunk) co_return chunk.error();
    if (chunk->bytes.empty()) break;
    if (reply.body->binding() != reply.binding) {
      reply.binding = reply.body->binding();
      head.mutable_head()->clear_binding();
      to_wire(*reply.binding, now(), *head.mutable_head()->mutable_binding());
      const Status sent = co_await send(pack_response(head));
      if (!sent) co_return sent;
    }
    const size_t size = chunk->bytes.size();
    const Status sent = co_await send(pack_chunk(encoder, rest.begin, *chunk));
    if (!sent) co_return sent;
    transfer.bytes_from[tier_index(chunk->found_at)] += size;
    rest.begin += size;
  }
  if (!reply.size && transfer.sent() == 0 && rest.begin > 0 && !rest.empty()) {
    co_return Error{Fault::kOutOfRange, "the range starts past the end of the file"};
  }
  co_return Status();
}

Task<Status> StreamCall::wait_for_credit() {
  v1::ForwardRequest message;
  while (transfer.sent() >= credit_) {
    const bool received = co_await receive(message);
    if (!received) co_return Error{Fault::kUnavailable, "the client went away"};
    credit_ = std::max(credit_, message.credit());
  }
  co_return Status();
}

Task<Result<Chunk>> StreamCall::next() {
  const Error cut_short = invalid("the request's body was cut short");
  upload_window_.resize(kUploadWindow);
  v1::ForwardRequest message;
  const bool received = co_await receive(message);
  if (!received || !message.has_block()) co_return cut_short;
  std::string scratch;
  const auto data = decode_block(message.block(), scratch);
  if (!data) co_return data.error();
  uploaded_ += data->size();
  if (!data->empty()) co_return Chunk{Bytes::copy_of(*data)};
  upload_window_.resize(0);
  if (request_.relay().has_body_size() && uploaded_ != request_.relay().body_size()) {
    co_return cut_short;
  }
  co_return Chunk();
}

template <typename Message>
Task<Result<Reply>> open_head(Call& call, const Message& message, v1::Demands demands) {
  v1::ReadRequest read;
  read.set_name(message.name());
  *read.mutable_headers() = message.headers();
  *read.mutable_path() = message.path();
  *read.mutable_demands() = std::move(demands);
  Result<Request> request = request_from(read);
  if (!request) co_return request.error();
  request->method = "HEAD";
  co_return co_await call.open(*std::move(request));
}

Task<Status> answer(Call& call, const v1::ResolveRequest& request, v1::ResolveResponse& response) {
  const Result<Reply> reply = co_await open_head(call, request, request.demands());
  if (!reply) co_return reply.error();
  describe(*reply, call.service.cache, *response.mutable_head());
  if (reply->object) response.set_cached_bytes(reply->object->held());
  co_return Status();
}

Task<Status> answer(Call& call, const v1::RevalidateRequest& request,
                    v1::RevalidateResponse& response) {
  v1::Demands demands;
  demands.set_no_cache(true);
  const Result<Reply> reply = co_await open_head(call, request, demands);
  if (!reply) co_return reply.error();
  describe(*reply, call.service.cache, *response.mutable_head());
  response.set_unchanged(reply->binding->is(request.content_id()));
  co_return Status();
}

Task<Status> answer(Call& call, const v1::ListRequest& request, v1::ListResponse& response) {
  const size_t limit =
      request.page_size() == 0 ? kLargestPage : std::min<size_t>(request.page_size(), kLargestPage);
  const auto page = co_await call.service.cache.list(request.prefix(), request.page_token(), limit);
  if (!page) co_return page.error();
  for (const Cache::Listed& listed : page->entries) {
    auto& entry = *response.add_entries();
    entry.set_name(listed.name);
    entry.set_cached_bytes(listed.held_bytes);
    entry.set_saved_bytes(listed.saved_bytes);
    entry.set_pinned(listed.pinned);
    to_wire(listed.binding, now(), *entry.mutable_binding());
  }
  response.set_next_page_token(page->next_token);
  co_return Status();
}

template <typename In, typename Out, typename Method>
Task<void> accept_unary(Service& service, Method method) {
  Call call(service);
  In request;
  Out response;
  Completion completion;
  grpc::ServerAsyncResponseWriter<Out> writer(&call.context);
  (service.methods.*method)(&call.context, &request, &writer, service.queue.get(),
                            service.queue.get(), &completion);
  const std::optional<bool> arrived = co_await completion.wait(Wakeup::kForever);
  if (!*arrived) co_return;
  spawn(service.loops.next(), accept_unary<In, Out>(service, method));
  Status status = call.admit();
  if (status) status = co_await answer(call, request, response);
  const bool about_an_object = !std::is_same_v<In, v1::ListRequest>;
  writer.Finish(response, about_an_object || !status ? call.conclude(status) : grpc::Status::OK,
                &completion);
  co_await call.complete(completion);
}

}  // namespace

struct GrpcServer::State {
  Service service;
  Health health{v1::Cache::service_full_name()};
  std::unique_ptr<grpc::Server> server;
  std::optional<CompletionThread> thread;
  std::unique_ptr<http::Listener> listener;
  uint16_t port = 0;
};

GrpcServer::GrpcServer(std::unique_ptr<State> state) : state_(std::move(state)) {}
GrpcServer::~GrpcServer() = default;

Result<std::unique_ptr<GrpcServer>> GrpcServer::start(const Options& options,
                                                      const Live<ClientRules>& rules, Cache& cache,
                                                      EventLoops& loops) {
  std::unique_ptr<State> state(new State{{rules, cache, loops}});
  Service& service = state->service;
  grpc::reflection::InitProtoReflectionServerBuilderPlugin();
  grpc::ServerBuilder builder;
  const auto adopt = take_connections(builder, options.credentials);
  const int idle_ms = static_cast<int>(std::min<Millis>(rules->idle_timeout, 24h).count());
  builder.AddChannelArgument(GRPC_ARG_MAX_CONNECTION_IDLE_MS, idle_ms);
  builder.AddChannelArgument(GRPC_ARG_SERVER_HANDSHAKE_TIMEOUT_MS, idle_ms);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, 2 * kKeepaliveMs);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MIN_RECV_PING_INTERVAL_WITHOUT_DATA_MS,
                             kKeepaliveMs / 3);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_BDP_PROBE, 0);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_STREAM_LOOKAHEAD_BYTES, kUploadWindow);
  builder.SetMaxReceiveMessageSize(2 * kBlockSize);
  builder.RegisterService(&service.methods);
  for (grpc::Service* other : options.beside) builder.RegisterService(other);
  builder.RegisterService(&state->health.service());
  service.queue = builder.AddCompletionQueue();
  state->server = builder.BuildAndStart();
  state->thread.emplace(*service.queue);
  if (!state->server) return Error{Fault::kLocal, "cannot start the gRPC server"};
  auto listener = http::Listener::start(options.address, rules->max_connections + kSpareConnections,
                                        rules, loops, adopt);
  if (!listener) {
    state->server->Shutdown();
    return listener.error();
  }
  state->listener = *std::move(listener);
  state->port = state->listener->port();

  for (int i = 0; i < kWaitingCalls; ++i) {
    for (const bool forward : {false, true})
      spawn(loops.next(), StreamCall::accept(service, forward));
  }
  spawn(loops.next(),
        accept_unary<v1::ResolveRequest, v1::ResolveResponse>(service, &Methods::RequestResolve));
  spawn(loops.next(), accept_unary<v1::RevalidateRequest, v1::RevalidateResponse>(
                          service, &Methods::RequestRevalidate));
  spawn(loops.next(),
        accept_unary<v1::ListRequest, v1::ListResponse>(service, &Methods::RequestList));
  return std::unique_ptr<GrpcServer>(new GrpcServer(std::move(state)));
}

uint16_t GrpcServer::port() const { return state_->port; }
grpc::ServerCompletionQueue& GrpcServer::queue() const { return *state_->service.queue; }

void GrpcServer::drain(Millis grace) {
  const auto deadline = std::chrono::system_clock::now() + grace;
  state_->service.draining = true;
  state_->listener.reset();
  state_->health.stop_serving();
  // Shutdown() closes a connection after its last call and the answer to a ping. Bytes that follow
  // the ping may still be unread then, and are lost to the reset that the caller's next frame gets.
  while (state_->service.active_calls > 0 && std::chrono::system_clock::now() < deadline) {
    std::this_thread::sleep_for(10ms);
  }
  state_->server->Shutdown(deadline);
}

}  // namespace tiercache
