// Lets coroutines wait for gRPC's asynchronous operations.
#pragma once

#include <functional>
#include <optional>
#include <thread>

#include "cachenode/core/async.h"

namespace grpc {
class CompletionQueue;
}

namespace tiercache {

// The trailing metadata by which a child tells a node's own errors from those of the transport.
inline constexpr const char* kAnsweredByNode = "tiercache-node";

// The tag of one operation at a time. It must live until that has completed.
class Completion {
 public:
  // Runs `operation`, which starts one on `queue` with this tag. Reads and writes of a busy stream
  // mostly complete at once, and are then spared the round through the queue's thread.
  void start(grpc::CompletionQueue& queue, const std::function<void()>& operation);
  // Whether the operation succeeded; absent if it is still outstanding after `timeout`.
  Task<std::optional<bool>> wait(std::chrono::milliseconds timeout);
  // As wait(), but after `timeout` it sets `*timed_out`, cancels the call and waits for its end.
  template <typename Context>
  Task<bool> wait_or_cancel(Context& call, std::chrono::milliseconds timeout,
                            bool* timed_out = nullptr) {
    const std::optional<bool> succeeded = co_await wait(timeout);
    if (succeeded) co_return *succeeded;
    if (timed_out) *timed_out = true;
    call.TryCancel();
    co_await wait(Wakeup::kForever);
    co_return false;
  }

 private:
  friend class CompletionThread;

  static void deliver(void* tag, bool succeeded);

  Wakeup wakeup_;
  bool succeeded_ = false;
  bool completed_at_once_ = false;
};

// Polls a queue whose tags are Completions. Shuts the queue down when it is destroyed.
class CompletionThread {
 public:
  explicit CompletionThread(grpc::CompletionQueue& queue);
  ~CompletionThread();

 private:
  grpc::CompletionQueue& queue_;
  std::thread thread_;
};

}  // namespace tiercache
