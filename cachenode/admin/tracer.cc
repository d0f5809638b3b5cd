#include "cachenode/admin/tracer.h"

#include <grpcpp/channel.h>

#include "cachenode/core/core.h"
#include "cachenode/grpc/completion.h"
#include "common/text.h"
#include "tiercache/v1/admin.grpc.pb.h"

namespace tiercache::admin {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;
using Trace = v1::TraceResponse;

void describe(const Variant& held, Trace::Copy& copy) {
  const Binding& binding = *held.binding;
  copy.set_content_id(binding.digest.empty() ? binding.version : binding.digest);
  copy.set_status(binding.status);
  if (const auto size = held.object->size()) copy.set_size(*size);
  copy.set_cached_bytes(held.object->held());
  copy.set_ttl_ms((binding.expires - now()).count());
  copy.set_pinned(held.object->pinned());
}

}  // namespace

Task<Status> Tracer::trace_through(const Router::Candidate& way, const v1::TraceRequest& request,
                                   Trace& response) {
  grpc::Status status(grpc::UNAVAILABLE, "it has no address");
  const auto deadline = std::chrono::system_clock::now() + Millis(request.wait_ms());
  for (const HostPort& endpoint : way.parent.endpoints) {
    const auto began = Clock::now();
    const auto channel = channels_.to(way.parent.name, endpoint);
    v1::Admin::Stub stub(channel);
    grpc::ClientContext context;
    context.set_deadline(deadline);
    Completion completion;
    Trace rest;
    const auto call = stub.AsyncTrace(&context, request, &outgoing_);
    call->Finish(&rest, &status, &completion);
    co_await completion.wait(Wakeup::kForever);
    if (status.ok() && rest.steps_size() > 0) {
      const uint64_t elapsed = (Clock::now() - began) / 1us;
      Trace::Step& next = *rest.mutable_steps(0);
      next.set_round_trip_us(elapsed - std::min(elapsed, next.elapsed_us()));
      response.MergeFrom(rest);
      way.pool->report_success(way.parent.name);
      co_return Status();
    }
    channels_.forget(channel);
  }
  if (status.error_code() == grpc::DEADLINE_EXCEEDED)
    co_return Error{Fault::kTimeout, "it does not answer"};
  const std::string& message = status.error_message();
  const size_t cause =
      status.error_code() == grpc::UNAVAILABLE ? message.rfind(": ") : message.npos;
  co_return Error{Fault::kUnavailable, cause == message.npos ? message : message.substr(cause + 2)};
}

Task<Status> Tracer::trace(const v1::TraceRequest& request, Millis wait, Trace& response) {
  const auto began = Clock::now();
  Core& core = node_.cache.core();
  if (static_cast<size_t>(request.path_size()) >= kLongestPath ||
      std::count(request.path().begin(), request.path().end(), core.options.node_id) > 0)
    co_return Error{Fault::kLoop, "the route leads back to " + core.options.node_name};
  auto name = Name::parse(request.name());
  if (!name) co_return name.error();
  core.options.mirrors.to_primary(name->text);
  Trace::Step& step = *response.add_steps();
  step.set_node(core.options.node_name);
  step.set_tier(static_cast<v1::Tier>(core.options.tier));
  step.set_dns_problem(printable(node_.parents->problem()));
  const NameRef entry = co_await core.names.load(name->text);
  if (const Variant held = entry->newest()) describe(held, *step.mutable_copy());

  v1::TraceRequest onward = request;
  onward.set_name(name->text);
  onward.add_path(core.options.node_id);
  const std::vector<Router::Candidate> candidates = co_await router_.candidates(name->text);
  bool through = false;
  for (const Router::Candidate& candidate : candidates) {
    Trace::Way& way = *step.add_ways();
    way.set_origin(!candidate.pool);
    way.set_address(candidate.pool ? candidate.parent.name : Url::parse(name->text)->origin());
    way.set_healthy(candidate.parent.healthy);
    if (through) continue;
    // A parent that stalls must leave time for the next, and for the answer.
    const auto left = began + wait - Clock::now();
    onward.set_wait_ms(std::max<int64_t>(left / 1ms / 2, 1));
    Status status;
    if (candidate.pool) status = co_await trace_through(candidate, onward, response);
    way.set_taken(through = static_cast<bool>(status));
    if (!status) way.set_error(printable(status.error().message));
  }
  step.set_elapsed_us((Clock::now() - began) / 1us);
  co_return Status();
}

}  // namespace tiercache::admin
