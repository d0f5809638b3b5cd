#include "cachenode/core/async.h"

#include <atomic>
#include <boost/asio/co_spawn.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/redirect_error.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/thread_pool.hpp>
#include <boost/asio/use_awaitable.hpp>
#include <deque>
#include <thread>

#include "cachenode/cpu_sharing.h"
#include "cachenode/log.h"

namespace tiercache {
namespace {

namespace asio = boost::asio;

thread_local const Executor* current_loop = nullptr;

void report(const std::exception_ptr& thrown) {
  try {
    if (thrown) std::rethrow_exception(thrown);
  } catch (const std::exception& error) {
    log::error("a task failed unexpectedly: {}", error.what());
  }
}

// Asio reprograms the kernel's timer whenever a new wait is the earliest, which is dear on a
// virtual machine. Waits for I/O have long limits, and with this tick they never are. It also keeps
// an idle loop running.
void tick(asio::steady_timer& timer) {
  timer.expires_after(std::chrono::milliseconds(500));
  timer.async_wait([&timer](boost::system::error_code /*never cancelled*/) { tick(timer); });
}

}  // namespace

const Executor& this_loop() { return *current_loop; }

void spawn(const Executor& loop, Task<void> task) {
  asio::post(loop, [loop, task = std::move(task)]() mutable {
    asio::co_spawn(loop, std::move(task), report);
  });
}

Task<void> sleep_for(std::chrono::milliseconds duration) {
  const Wakeup never;
  co_await never.wait(std::max(duration, std::chrono::milliseconds(0)));
}

struct Wakeup::State {
  asio::steady_timer timer{this_loop()};
  std::atomic<bool> notified{false};
};

Wakeup::Wakeup() : state_(std::make_shared<State>()) {}

void Wakeup::notify() const {
  if (state_->notified.exchange(true)) return;
  asio::post(state_->timer.get_executor(), [state = state_] { state->timer.cancel(); });
}

Task<bool> Wakeup::wait(std::chrono::milliseconds timeout) const {
  using Clock = asio::steady_timer::clock_type;
  state_->timer.expires_at(timeout == kForever ? Clock::time_point::max() : Clock::now() + timeout);
  boost::system::error_code cancelled = asio::error::operation_aborted;
  while (!state_->notified.exchange(false)) {
    if (!cancelled) co_return false;
    co_await state_->timer.async_wait(asio::redirect_error(asio::use_awaitable, cancelled));
  }
  co_return true;
}

struct EventLoops::State {
  struct Loop {
    asio::io_context context{1};
    Executor executor = context.get_executor();
    std::thread thread;
  };
  std::deque<Loop> loops;
  std::atomic<size_t> turn{0};
};

EventLoops::EventLoops(unsigned count) : state_(std::make_unique<State>()) {
  for (unsigned i = 0; i < count; ++i) {
    State::Loop& loop = state_->loops.emplace_back();
    loop.thread = std::thread([&loop] {
      pthread_setname_np(pthread_self(), "loop");
      current_loop = &loop.executor;
      prefer_short_slices();
      asio::steady_timer timer(loop.context);
      tick(timer);
      loop.context.run();
    });
  }
}

EventLoops::~EventLoops() { stop(); }

const Executor& EventLoops::next() {
  return state_->loops[state_->turn++ % state_->loops.size()].executor;
}

void EventLoops::stop() {
  for (State::Loop& loop : state_->loops) {
    loop.context.stop();
    if (loop.thread.joinable()) loop.thread.join();
  }
}

struct DiskPool::State {
  explicit State(unsigned count) : threads(count) {}
  asio::thread_pool threads;
};

DiskPool::DiskPool(unsigned threads) : state_(std::make_unique<State>(threads)) {}
DiskPool::~DiskPool() = default;

Task<void> DiskPool::run(std::function<void()> work) {
  const Wakeup done;
  std::exception_ptr thrown;
  asio::post(state_->threads, [&work, &thrown, done] {
    try {
      work();
    } catch (...) {
      thrown = std::current_exception();
    }
    done.notify();
  });
  co_await done.wait();
  if (thrown) std::rethrow_exception(thrown);
}

}  // namespace tiercache
