// Lets a coroutine wait for one on another loop.
#pragma once

#include "cachenode/core/async.h"

namespace tiercache {

template <typename T>
Task<void> run_and_notify(Task<T> task, T& result, Wakeup done) {
  const std::shared_ptr<void> notifier(nullptr, [&](void* /*nothing*/) { done.notify(); });
  result = co_await std::move(task);
}

template <typename T>
Task<T> run_on(const Executor& loop, Task<T> task) {
  T result;
  const Wakeup done;
  spawn(loop, run_and_notify(std::move(task), result, done));
  co_await done.wait();
  co_return result;
}

}  // namespace tiercache
