#include "cachenode/core/admission.h"

#include "cachenode/core/core.h"

namespace tiercache {
namespace {

using Clock = std::chrono::steady_clock;

constexpr Millis kLookInterval{10};
// These run however short memory is, so that clients who hold it cannot stop every miss.
constexpr size_t kFewestTransfers = 16;

}  // namespace

bool Admission::has_room() const {
  const size_t transfers = core_.fills.count() + core_.questions;
  if (transfers < kFewestTransfers) return true;
  if (transfers >= core_.options.max_fills) return false;
  // Buffers are given up from the point where memory is short, which is well before all is used.
  const uint64_t memory = core_.options.max_fills * 2 * kBlockSize;
  return !core_.store.short_of_memory() ||
         buffered_bytes() + core_.store.stats().index_memory_bytes < memory;
}

Task<Status> Admission::wait(Millis patience) {
  if (!crowded() && has_room()) co_return Status();
  const auto deadline = Clock::now() + patience;
  std::unique_lock lock(mutex_);
  const auto place = waiting_.emplace(waiting_.end());
  ++length_;
  bool admitted = false;
  while (true) {
    const bool first = place == waiting_.begin();
    admitted = first && has_room();
    const auto left = std::chrono::ceil<Millis>(deadline - Clock::now());
    if (admitted || left <= Millis(0)) break;
    const Millis pause = first ? kLookInterval : left;
    lock.unlock();
    co_await place->wait(pause);
    lock.lock();
  }
  waiting_.erase(place);
  --length_;
  lock.unlock();
  advance();
  if (admitted) co_return Status();
  co_return Error{Fault::kOverloaded, "too many transfers from upstream for --memory"};
}

void Admission::advance() {
  if (!crowded()) return;
  const std::lock_guard lock(mutex_);
  if (!waiting_.empty()) waiting_.front().notify();
}

}  // namespace tiercache
