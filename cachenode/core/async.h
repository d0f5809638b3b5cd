// Coroutines on event loops. A coroutine stays on the loop that it was started on.
#pragma once

// clang-format off
#include <utility>  // Boost's awaitable.hpp needs it and does not include it
#include <boost/asio/any_io_executor.hpp>
#include <boost/asio/awaitable.hpp>
#include <boost/asio/this_coro.hpp>
// clang-format on

#include <chrono>
#include <functional>
#include <memory>
#include <vector>

namespace tiercache {

template <typename T>
using Task = boost::asio::awaitable<T>;
using Executor = boost::asio::any_io_executor;

// The loop of the calling thread, which must be running one.
const Executor& this_loop();

// Starts `task` on `loop`, later. An exception that leaves it is logged.
void spawn(const Executor& loop, Task<void> task);

Task<void> sleep_for(std::chrono::milliseconds duration);

// Lets any thread wake one coroutine. Copies share their state, and a notification that comes
// before the wait is kept.
class Wakeup {
 public:
  static constexpr std::chrono::milliseconds kForever{-1};

  // For a coroutine on the calling thread's loop.
  Wakeup();
  void notify() const;
  // False if the time ran out.
  Task<bool> wait(std::chrono::milliseconds timeout = kForever) const;

 private:
  struct State;
  std::shared_ptr<State> state_;
};

// Threads that each run one loop until this is destroyed.
class EventLoops {
 public:
  explicit EventLoops(unsigned count);
  ~EventLoops();

  // Each loop in turn. Thread-safe.
  const Executor& next();
  // Returns once no coroutine runs any more; suspended ones are never resumed.
  void stop();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

// Threads for work that blocks on the disk.
class DiskPool {
 public:
  explicit DiskPool(unsigned threads);
  ~DiskPool();

  // Runs `work` on one of them while the caller is suspended.
  Task<void> run(std::function<void()> work);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace tiercache
