// Work that blocks, kept off the event loops.
#pragma once

#include <atomic>
#include <functional>
#include <memory>

#include "cachenode/p2p/protocol.h"

namespace tiercache::p2p {

// Each lane has threads of its own, so that a slow parent never holds up a hit.
enum class Lane : uint8_t {
  kReading,
  kVerifying,
  kAsking,
  kFetching,
  kUploading,
  kWholeFiles,
  kResolving,
  kCount
};

// Thread-safe.
class Scheduler {
 public:
  virtual ~Scheduler() = default;
  virtual void run(Lane lane, std::function<void()> job) = 0;
};

// Starts threads as they are needed. Destroying it waits for running jobs and drops the others.
std::unique_ptr<Scheduler> make_thread_scheduler();

// The result of a job, which may be read once it is ready.
template <typename T>
struct Later {
  std::atomic<bool> ready{false};
  T value{};
};

template <typename Job>
auto run_for(Link& link, Scheduler& scheduler, Lane lane, Job job) {
  auto later = std::make_shared<Later<decltype(job())>>();
  scheduler.run(lane, [later, job = std::move(job), wake = link.waker()] {
    later->value = job();
    later->ready = true;
    wake();
  });
  return later;
}

}  // namespace tiercache::p2p
