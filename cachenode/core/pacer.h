// Holds transfers to a rate that they share.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>

#include "common/units.h"

namespace tiercache {

// Thread-safe, and without locks. Those who share it get their turns in the order in which they
// ask.
class Pacer {
 public:
  // In bytes a second; 0 is no limit.
  void set_rate(uint64_t rate) {
    if (rate_.exchange(rate) != rate) paid_until_ = Clock::time_point();
  }
  uint64_t rate() const { return rate_.load(std::memory_order_relaxed); }

  // How long the caller must wait for having taken `bytes`.
  Millis charge(uint64_t bytes) {
    const uint64_t limit = rate();
    if (limit == 0) return Millis(0);
    const std::chrono::nanoseconds cost(bytes * 1'000'000'000 / limit);
    const Clock::time_point time = Clock::now();
    Clock::time_point before = paid_until_;
    Clock::time_point after;
    do {
      after = std::max(before, time - kCredit) + cost;
    } while (!paid_until_.compare_exchange_weak(before, after));
    return std::max(std::chrono::duration_cast<Millis>(after - time), Millis(0));
  }

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr Millis kCredit{100};  // the most that idle time earns

  std::atomic<uint64_t> rate_{0};
  std::atomic<Clock::time_point> paid_until_{};
};

}  // namespace tiercache
