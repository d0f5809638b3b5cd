#include "cachenode/p2p/scheduler.h"

#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>
#include <vector>

#include "cachenode/log.h"

namespace tiercache::p2p {
namespace {

class Pool {
 public:
  Pool(const char* name, size_t most_threads) : name_(name), most_threads_(most_threads) {}

  void run(std::function<void()> job) {
    const std::lock_guard lock(mutex_);
    if (stopping_) return;
    jobs_.push_back(std::move(job));
    if (jobs_.size() > idle_ && threads_.size() < most_threads_)
      threads_.emplace_back([this] { work(); });
    wake_.notify_one();
  }

  void stop() {
    {
      const std::lock_guard lock(mutex_);
      stopping_ = true;
    }
    wake_.notify_all();
    for (std::thread& thread : threads_) thread.join();
  }

 private:
  void work() {
    pthread_setname_np(pthread_self(), name_);
    while (const std::function<void()> job = next()) {
      try {
        job();
      } catch (const std::exception& error) {
        log::error("a P2P job failed unexpectedly: {}", error.what());
      }
    }
  }

  std::function<void()> next() {
    std::unique_lock lock(mutex_);
    ++idle_;
    wake_.wait(lock, [&] { return stopping_ || !jobs_.empty(); });
    --idle_;
    if (stopping_) return nullptr;
    std::function<void()> job = std::move(jobs_.front());
    jobs_.pop_front();
    return job;
  }

  const char* const name_;
  const size_t most_threads_;
  std::mutex mutex_;
  std::condition_variable wake_;
  std::deque<std::function<void()>> jobs_;
  std::vector<std::thread> threads_;
  size_t idle_ = 0;
  bool stopping_ = false;
};

class ThreadScheduler final : public Scheduler {
 public:
  ~ThreadScheduler() override {
    for (Pool& pool : pools_) pool.stop();
  }
  void run(Lane lane, std::function<void()> job) override {
    pools_[static_cast<size_t>(lane)].run(std::move(job));
  }

 private:
  std::array<Pool, static_cast<size_t>(Lane::kCount)> pools_{
      Pool("p2p-read", 4),   Pool("p2p-verify", 2), Pool("p2p-ask", 4),    Pool("p2p-fetch", 4),
      Pool("p2p-upload", 2), Pool("p2p-files", 1),  Pool("p2p-resolve", 4)};
};

}  // namespace

std::unique_ptr<Scheduler> make_thread_scheduler() { return std::make_unique<ThreadScheduler>(); }

}  // namespace tiercache::p2p
