// Counts what the node does. Thread-safe, and without locks.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <functional>
#include <string>

#include "cachenode/core/model.h"
#include "common/address.h"
#include "common/range.h"

namespace tiercache {

// One request of a front end's, from arrival to its last byte.
struct Transfer {
  using Clock = std::chrono::steady_clock;

  std::string_view protocol;
  IpAddress client;
  std::string method;
  std::string name;
  unsigned status = 0;
  std::string range;  // "0-99,200-299"; empty for the whole object
  BindingPtr binding;
  Outcome outcome = Outcome::kRefused;
  std::string referrer;
  std::string user_agent;
  std::string error;                                 // why it failed, if it did
  std::array<uint64_t, kTiers.size()> bytes_from{};  // really sent, by where they were found
  Clock::time_point started = Clock::now();
  Clock::time_point answered = started;

  uint64_t sent() const;
  void add_range(ByteRange part);
  // Notes the error and, unless a reply has begun, gives it a status and an outcome.
  void fail(const Error& cause);
};

// Events that have no transfer of their own.
enum class Event : uint8_t {
  kParentBytes,
  kOriginBytes,
  kParentRequests,
  kOriginRequests,
  kParentFailures,
  kFillsResumed,
  kVersionChanges,
  kVersionSwitches,
  kDamagedBlocks,
  kLoops,
  kDeduplicatedBytes,
  kLentBytes,
  kCollapsed,
  kFailedTransfers,
  kCount,
};

class Accounting {
 public:
  // Upper bounds, in seconds, of the time until a reply's head is ready.
  static constexpr std::array kLatencyBounds{0.0001, 0.0005, 0.001, 0.005, 0.025,
                                             0.1,    0.5,    2.5,   10.0};

  template <typename Number>
  struct Counts {
    std::array<Number, kOutcomeNames.size()> requests{};
    std::array<Number, kTiers.size()> bytes_from{};
    std::array<Number, kLatencyBounds.size() + 1> latency{};
    Number latency_micros{};
    std::array<Number, static_cast<size_t>(Event::kCount)> events{};
  };

  // Call before any transfer. `sink` runs on the loops, so it must not block.
  void log_to(std::function<void(const Transfer&)> sink) { sink_ = std::move(sink); }
  bool logging() const { return sink_ != nullptr; }

  void record(const Transfer& transfer);
  void count(Event event, uint64_t amount = 1);
  Counts<uint64_t> totals() const;

 private:
  struct alignas(64) Shard : Counts<std::atomic<uint64_t>> {};

  Shard& shard();

  std::array<Shard, 16> shards_;
  std::function<void(const Transfer&)> sink_;
};

}  // namespace tiercache
