#include "cachenode/admin/links.h"

#include <grpcpp/channel.h>

#include <algorithm>

#include "cachenode/grpc/security.h"
#include "cachenode/log.h"
#include "proto/transport.h"

namespace tiercache::admin {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr Millis kPulse = 2s;
constexpr Millis kLongestSilence = 6s;
constexpr Millis kLongestPause = 1s;
constexpr size_t kMostChildren = 4096;

std::string refusal_of(const Status& status) { return status ? "" : status.error().message; }

// What the reader and the writer of one link share.
struct Ends {
  bool reading = true;
  bool timed_out = false;
  Wakeup reader_done;
};

template <typename Stream, typename Context>
Task<void> read_messages(Tree& tree, NeighbourPtr from, Stream& stream, Context& context,
                         Ends& ends) {
  const std::shared_ptr<void> ending(nullptr, [&](void* /*nothing*/) {
    ends.reading = false;
    from->has_mail.notify();
    ends.reader_done.notify();
  });
  Completion completion;
  while (true) {
    v1::LinkMessage message;
    stream.Read(&message, &completion);
    const bool received =
        co_await completion.wait_or_cancel(context, kLongestSilence, &ends.timed_out);
    if (!received) break;
    co_await tree.receive(from, std::move(message));
  }
}

}  // namespace

template <typename Stream, typename Context>
Task<std::string> Links::carry(NeighbourPtr neighbour, Stream& stream, Context& context,
                               std::function<bool()> wanted) {
  Ends ends;
  spawn(this_loop(), read_messages(tree_, neighbour, stream, context, ends));
  Completion completion;
  std::string why;
  for (auto next_pulse = Clock::now() + kPulse; ends.reading && why.empty();) {
    if (Clock::now() >= next_pulse) {
      next_pulse = Clock::now() + kPulse;
      tree_.pulse(*neighbour);
      if (!wanted()) why = "the settings have changed";
    }
    if (stopped_) why = "the node is stopping";
    if (neighbour->overwhelmed()) why = "it does not keep up";
    if (!why.empty()) {
      context.TryCancel();
    } else if (const auto message = neighbour->take()) {
      stream.Write(*message, &completion);
      const bool written =
          co_await completion.wait_or_cancel(context, kLongestSilence, &ends.timed_out);
      if (!written) break;
    } else {
      co_await neighbour->has_mail.wait(
          std::chrono::ceil<Millis>(std::max<Clock::duration>(next_pulse - Clock::now(), 1ms)));
    }
  }
  co_await ends.reader_done.wait();
  co_return ends.timed_out ? "it has stopped answering" : why;
}

std::optional<resolver::Parent> Links::find_parent(const std::string& name) const {
  for (resolver::Parent& parent : node_.parents->all()) {
    if (parent.name == name) return std::move(parent);
  }
  return std::nullopt;
}

// A connection of its own keeps purges from queueing behind files.
Task<Error> Links::call(NeighbourPtr parent, HostPort endpoint) {
  const Credentials& credentials = *access_.towards_parents;
  v1::Admin::Stub stub(connect_to_node(endpoint.str(), parent->address, credentials));
  grpc::ClientContext context;
  present_token(credentials, context);
  Completion completion;
  bool timed_out = false;
  const auto stream = stub.AsyncLink(&context, &outgoing_, &completion);
  const bool started = co_await completion.wait_or_cancel(context, kLongestSilence, &timed_out);
  std::string why = timed_out ? "it does not answer" : "";
  if (started) {
    tree_.opened(*parent, "");
    std::function<bool()> wanted = [&] {
      return &*access_.towards_parents == &credentials && find_parent(parent->address);
    };
    why = co_await carry(parent, *stream, context, std::move(wanted));
  }
  grpc::Status status;
  stream->Finish(&status, &completion);
  co_await completion.wait_or_cancel(context, kLongestSilence, &timed_out);
  if (!why.empty()) co_return Error{Fault::kUnavailable, why};
  if (status.error_code() == grpc::UNIMPLEMENTED)
    co_return Error{Fault::kForbidden, "it does not speak of purges"};
  if (status.error_code() == grpc::PERMISSION_DENIED ||
      status.error_code() == grpc::RESOURCE_EXHAUSTED)
    co_return to_error(status);
  co_return Error{Fault::kUnavailable, started ? "it has closed the link" : "it cannot be reached"};
}

Task<void> Links::keep_to(NeighbourPtr parent) {
  Millis pause = 50ms;
  for (size_t attempt = 0; !stopped_; ++attempt) {
    const auto found = find_parent(parent->address);
    if (!found || found->endpoints.empty()) break;
    const HostPort endpoint = found->endpoints[attempt % found->endpoints.size()];
    const Error error = co_await call(parent, endpoint);
    if (parent->linked) {
      log::debug("the link to parent {} has ended: {}", parent->address, error.message);
      pause = 50ms;
    }
    tree_.closed(parent, error.message);
    co_await sleep_for(error.fault == Fault::kUnavailable ? pause : 5 * kLongestPause);
    pause = std::min(2 * pause, kLongestPause);
  }
  kept_.erase(parent->address);
  tree_.remove(parent);
}

Task<void> Links::keep_to_parents() {
  for (const auto began = Clock::now(); !stopped_;) {
    const bool ready = node_.parents->ready();
    for (const resolver::Parent& parent : node_.parents->all()) {
      if (kept_.insert(parent.name).second)
        spawn(this_loop(), keep_to(tree_.add(true, parent.name)));
    }
    const auto& all = tree_.neighbours();
    if (ready && std::all_of(all.begin(), all.end(), [](const NeighbourPtr& one) {
          return !one->is_parent || one->settled;
        }))
      settled_ = true;
    co_await sleep_for(settled_ || Clock::now() - began > kLongestPause ? 250ms : 5ms);
  }
}

Task<void> Links::accept_children(v1::Admin::AsyncService& service,
                                  grpc::ServerCompletionQueue& queue) {
  grpc::ServerContext context;
  grpc::ServerAsyncReaderWriter<v1::LinkMessage, v1::LinkMessage> stream(&context);
  Completion completion;
  service.RequestLink(&context, &stream, &queue, &queue, &completion);
  const std::optional<bool> arrived = co_await completion.wait(Wakeup::kForever);
  if (!*arrived) co_return;
  spawn(this_loop(), accept_children(service, queue));

  const Caller caller = caller_of(context);
  Status status = access_.rules->admit(caller.address);
  if (status && children_ >= kMostChildren)
    status = Error{Fault::kOverloaded, "it has 4096 children already"};
  if (status) {
    const std::string refusal = refusal_of(access_.rules->authorize(caller));
    // A child whose authority or token has been withdrawn must show itself again.
    std::function<bool()> wanted = [&, own = &*access_.own] {
      return &*access_.own == own && refusal_of(access_.rules->authorize(caller)) == refusal;
    };
    const NeighbourPtr child = tree_.add(false, caller.address.str());
    tree_.opened(*child, refusal);
    ++children_;
    const std::string why = co_await carry(child, stream, context, std::move(wanted));
    --children_;
    tree_.closed(child, why.empty() ? "it has closed the link" : why);
  }
  bool timed_out = false;
  stream.Finish(status ? grpc::Status::OK : to_status(status.error()), &completion);
  co_await completion.wait_or_cancel(context, kLongestSilence, &timed_out);
}

void Links::stop() {
  stopped_ = true;
  for (const NeighbourPtr& neighbour : tree_.neighbours()) neighbour->has_mail.notify();
}

}  // namespace tiercache::admin
