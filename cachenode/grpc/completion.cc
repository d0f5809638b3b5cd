#include "cachenode/grpc/completion.h"

#include <grpcpp/completion_queue.h>

namespace tiercache {

Task<std::optional<bool>> Completion::wait(std::chrono::milliseconds timeout) {
  const bool completed = co_await wakeup_.wait(timeout);
  if (!completed) co_return std::nullopt;
  co_return succeeded_;
}

CompletionThread::CompletionThread(grpc::CompletionQueue& queue)
    : queue_(queue), thread_([this] {
        pthread_setname_np(pthread_self(), "grpc-queue");
        void* tag = nullptr;
        for (bool succeeded = false; queue_.Next(&tag, &succeeded);) {
          auto& completion = *static_cast<Completion*>(tag);
          completion.succeeded_ = succeeded;
          const Wakeup wakeup = completion.wakeup_;  // its owner may be gone once it is woken
          wakeup.notify();
        }
      }) {}

CompletionThread::~CompletionThread() {
  queue_.Shutdown();
  thread_.join();
}

}  // namespace tiercache
