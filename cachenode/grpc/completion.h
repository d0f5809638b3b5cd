// Lets coroutines wait for gRPC's asynchronous operations.
#pragma once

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
  // Whether the operation succeeded; absent if it is still outstanding after `timeout`.
  Task<std::optional<bool>> wait(std::chrono::milliseconds timeout);

 private:
  friend class CompletionThread;

  Wakeup wakeup_;
  bool succeeded_ = false;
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
