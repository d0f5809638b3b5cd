#include "cachenode/admin/service.h"

#include <grpcpp/channel.h>

#include <algorithm>
#include <thread>

#include "cachenode/admin/links.h"
#include "cachenode/admin/prefetch.h"
#include "cachenode/admin/status.h"
#include "cachenode/admin/tracer.h"
#include "cachenode/core/core.h"
#include "cachenode/core/run_on.h"
#include "cachenode/grpc/security.h"
#include "cachenode/log.h"
#include "cachenode/upstream/router.h"
#include "common/name.h"
#include "common/text.h"
#include "proto/json.h"
#include "proto/transport.h"

namespace tiercache::admin {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;
using Methods = v1::Admin::AsyncService;
using Trace = v1::TraceResponse;

constexpr Millis kPurgeWait = 1800ms;
constexpr Millis kTraceWait = 12s;
constexpr Millis kLongestWait = 60s;
constexpr Millis kLongestWaitForParents = 1s;
constexpr Millis kProgressInterval = 200ms;
constexpr size_t kMostCalls = 256;  // of each of the two kinds

Millis wait_of(uint32_t asked_ms, Millis usual) {
  return asked_ms == 0 ? usual : std::min(Millis(asked_ms), kLongestWait);
}

// What every call has.
struct Call {
  ~Call() {
    if (count) --*count;
  }

  Task<bool> complete() { return completion.wait_or_cancel(context, kLongestWait); }

  grpc::ServerContext context;
  Completion completion;
  IpAddress client;
  std::atomic<size_t>* count = nullptr;
};

}  // namespace

struct Service::State {
  Status admit(Call& call, bool privileged);
  template <typename In, typename Out, typename Method>
  Task<void> accept(grpc::ServerCompletionQueue& queue, Method method, bool privileged);
  Task<void> accept_prefetch(grpc::ServerCompletionQueue& queue);

  Task<Status> answer(const Call& call, const v1::PurgeRequest& request,
                      v1::PurgeResponse& response);
  Task<Status> answer(const Call& call, const v1::UnpinRequest& request,
                      v1::UnpinResponse& response);
  Task<Status> answer(const Call& call, const v1::StatusRequest& request, v1::NodeStatus& response);
  Task<Status> answer(const Call& call, const v1::TraceRequest& request, Trace& response);

  Task<void> stop() {
    links.stop();
    co_return;
  }

  const NodeView& node;
  Router& router;
  const Access access;
  EventLoops& loops;
  const Executor& home = loops.next();  // everything but prefetching runs there
  Methods methods;
  grpc::CompletionQueue outgoing;
  CompletionThread thread{outgoing};
  Tracer tracer{node, router, access.towards_parents, outgoing};
  Tree tree{node};
  Links links{tree, node, access, outgoing};
  Observer observer{node, tree};
  std::array<std::atomic<size_t>, 2> calls{};  // readers cannot crowd out administrators
  std::atomic<bool> stopping{false};
};

Status Service::State::admit(Call& call, bool privileged) {
  const Caller caller = caller_of(call.context);
  call.client = caller.address;
  Status status =
      privileged ? access.rules->authorize(caller) : access.rules->admit(caller.address);
  if (!status) return status;
  call.count = &calls[privileged ? 1 : 0];
  return ++*call.count <= kMostCalls ? Status()
                                     : Error{Fault::kOverloaded, "too many administrative calls"};
}

template <typename In, typename Out, typename Method>
Task<void> Service::State::accept(grpc::ServerCompletionQueue& queue, Method method,
                                  bool privileged) {
  Call call;
  In request;
  grpc::ServerAsyncResponseWriter<Out> writer(&call.context);
  (methods.*method)(&call.context, &request, &writer, &queue, &queue, &call.completion);
  const std::optional<bool> arrived = co_await call.completion.wait(Wakeup::kForever);
  if (!*arrived) co_return;
  spawn(home, accept<In, Out>(queue, method, privileged));
  Out response;
  Status status = admit(call, privileged);
  if (status) status = co_await answer(call, request, response);
  writer.Finish(response, status ? grpc::Status::OK : to_status(status.error()), &call.completion);
  co_await call.complete();
}

Task<void> Service::State::accept_prefetch(grpc::ServerCompletionQueue& queue) {
  Call call;
  v1::PrefetchRequest request;
  grpc::ServerAsyncWriter<v1::PrefetchProgress> writer(&call.context);
  methods.RequestPrefetch(&call.context, &request, &writer, &queue, &queue, &call.completion);
  const std::optional<bool> arrived = co_await call.completion.wait(Wakeup::kForever);
  if (!*arrived) co_return;
  spawn(loops.next(), accept_prefetch(queue));
  Status status = admit(call, true);
  if (status) {
    Prefetch prefetch(node.cache, request);
    const Wakeup ended;
    status = Error{Fault::kLocal, "the prefetch failed unexpectedly"};
    spawn(this_loop(), run_and_notify(prefetch.run(), status, ended));
    for (bool done = false, heard = true; !done;) {
      done = co_await ended.wait(kProgressInterval);
      if (heard) {
        writer.Write(prefetch.progress(), &call.completion);
        heard = co_await call.complete();
      }
      if (!heard || stopping) prefetch.cancel();
    }
    if (status && request.pin())
      log::info("{} has pinned {}", call.client.str(), redacted(request.name()));
  }
  writer.Finish(status ? grpc::Status::OK : to_status(status.error()), &call.completion);
  co_await call.complete();
}

Task<Status> Service::State::answer(const Call& call, const v1::PurgeRequest& request,
                                    v1::PurgeResponse& response) {
  const auto pattern = Pattern::parse(request.pattern(), request.exact());
  if (!pattern) co_return pattern.error();
  log::info("{} purges {}", call.client.str(), pattern->str());
  response = co_await tree.purge(*pattern, request.id(), wait_of(request.wait_ms(), kPurgeWait));
  co_return Status();
}

Task<Status> Service::State::answer(const Call& call, const v1::UnpinRequest& request,
                                    v1::UnpinResponse& response) {
  const auto pattern = Pattern::parse(request.pattern(), request.exact());
  if (!pattern) co_return pattern.error();
  Core& core = node.cache.core();
  std::function<void()> work = [&] { response.set_names(unpin(core, *pattern)); };
  co_await core.disk.run(std::move(work));
  log::info("{} has unpinned {}: {} names", call.client.str(), pattern->str(), response.names());
  co_return Status();
}

Task<Status> Service::State::answer(const Call& /*call*/, const v1::StatusRequest& request,
                                    v1::NodeStatus& response) {
  response = co_await observer.status(request.with_history());
  co_return Status();
}

Task<Status> Service::State::answer(const Call& /*call*/, const v1::TraceRequest& request,
                                    Trace& response) {
  return tracer.trace(request, wait_of(request.wait_ms(), kTraceWait), response);
}

Service::Service(const NodeView& node, Router& router, Access access, EventLoops& loops)
    : state_(new State{node, router, access, loops}) {
  spawn(state_->home, state_->observer.keep_history());
  spawn(state_->home, state_->links.keep_to_parents());
  for (const auto began = Clock::now();
       !state_->links.settled() && Clock::now() - began < kLongestWaitForParents;)
    std::this_thread::sleep_for(1ms);
}

Service::~Service() = default;

grpc::Service& Service::methods() { return state_->methods; }

void Service::serve(grpc::ServerCompletionQueue& queue) {
  State& state = *state_;
  spawn(state.home, state.links.accept_children(state.methods, queue));
  spawn(state.home, state.accept_prefetch(queue));
  spawn(state.home,
        state.accept<v1::PurgeRequest, v1::PurgeResponse>(queue, &Methods::RequestPurge, true));
  spawn(state.home,
        state.accept<v1::UnpinRequest, v1::UnpinResponse>(queue, &Methods::RequestUnpin, true));
  spawn(state.home,
        state.accept<v1::StatusRequest, v1::NodeStatus>(queue, &Methods::RequestStatus, false));
  spawn(state.home, state.accept<v1::TraceRequest, Trace>(queue, &Methods::RequestTrace, false));
}

void Service::stop() {
  state_->stopping = true;
  spawn(state_->home, state_->stop());
}

Task<std::string> Service::status_as_json() {
  const v1::NodeStatus status = co_await run_on(state_->home, state_->observer.status(true));
  co_return to_json(status);
}

}  // namespace tiercache::admin
