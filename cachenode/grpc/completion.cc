#include "cachenode/grpc/completion.h"

#include <grpcpp/completion_queue.h>

#include <boost/asio/post.hpp>
#include <boost/asio/use_awaitable.hpp>

namespace tiercache {

void Completion::deliver(void* tag, bool succeeded) {
  auto& completion = *static_cast<Completion*>(tag);
  completion.succeeded_ = succeeded;
  const Wakeup wakeup = completion.wakeup_;  // its owner may be gone once it is woken
  wakeup.notify();
}

void Completion::start(grpc::CompletionQueue& queue, const std::function<void()>& operation) {
  void* tag = nullptr;
  bool succeeded = false;
  const auto found =
      queue.DoThenAsyncNext(operation, &tag, &succeeded, gpr_inf_past(GPR_CLOCK_MONOTONIC));
  if (found != grpc::CompletionQueue::GOT_EVENT) return;
  if (tag != this) return deliver(tag, succeeded);
  succeeded_ = succeeded;
  completed_at_once_ = true;
}

Task<std::optional<bool>> Completion::wait(std::chrono::milliseconds timeout) {
  if (std::exchange(completed_at_once_, false)) {
    // The loop's other work gets its turn all the same.
    co_await boost::asio::post(this_loop(), boost::asio::use_awaitable);
    co_return succeeded_;
  }
  const bool completed = co_await wakeup_.wait(timeout);
  if (!completed) co_return std::nullopt;
  co_return succeeded_;
}

CompletionThread::CompletionThread(grpc::CompletionQueue& queue)
    : queue_(queue), thread_([this] {
        pthread_setname_np(pthread_self(), "grpc-queue");
        void* tag = nullptr;
        for (bool succeeded = false; queue_.Next(&tag, &succeeded);) {
          Completion::deliver(tag, succeeded);
        }
      }) {}

CompletionThread::~CompletionThread() {
  queue_.Shutdown();
  thread_.join();
}

}  // namespace tiercache
