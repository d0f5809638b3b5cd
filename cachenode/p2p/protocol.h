// The interface between intercepted connections and the protocols spoken on them. A protocol is a
// state machine that knows no sockets, clocks or threads of its own.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "cachenode/store/bytes.h"
#include "common/units.h"

namespace tiercache::p2p {

using Clock = std::chrono::steady_clock;

enum Side : uint8_t { kInside, kOutside };
inline constexpr std::array kSides{kInside, kOutside};
constexpr Side other(Side side) { return side == kInside ? kOutside : kInside; }

// Makes a session advance. Any thread may call it, even after the session has ended.
using Waker = std::function<void()>;

// A connection, as its session sees it.
class Link {
 public:
  virtual ~Link() = default;

  virtual void send(Side to, std::string_view data) = 0;
  // To the inside only, so that no protocol can serve an outside peer from the cache.
  virtual void send_cached(Bytes bytes) = 0;
  // Enough waits for `to` that the session should compose no more for now.
  virtual bool full(Side to) const = 0;

  // Both end the session once what it has sent is out. After the first, the kernel relays the rest.
  virtual void step_aside() = 0;
  virtual void close() = 0;

  virtual Clock::time_point now() const = 0;
  virtual Waker waker() = 0;
  // The session will advance no later than this.
  virtual void wake_after(Millis delay) = 0;
  // Stands for the inside host in the replacement policy.
  virtual uint64_t client() const = 0;
};

// What a session may hold once memory is short.
inline constexpr uint64_t kMemoryPerSession = 64 * kKiB;

// Parses one connection and composes what each end receives. Used by one thread at a time.
class Session {
 public:
  virtual ~Session() = default;

  virtual void receive(Side from, std::string_view data) = 0;
  // `from` will send no more.
  virtual void ended(Side from) = 0;
  // Called after every event: input, room for output, a waker or a timer.
  virtual void advance() = 0;
  // False holds back the input from that side.
  virtual bool listens_to(Side from) = 0;
  // Roughly the memory that its peers have made it hold, outside Buffers.
  virtual size_t footprint() const = 0;
};

enum class Match { kNo, kNeedMore, kYes };

// Whether `opening` starts with `signature`, or might yet.
constexpr Match match_signature(std::string_view opening, std::string_view signature) {
  if (opening.starts_with(signature)) return Match::kYes;
  return signature.starts_with(opening) ? Match::kNeedMore : Match::kNo;
}

struct Traffic {
  std::atomic<uint64_t> connections{0};
  std::atomic<uint64_t> cached_bytes{0};
  std::atomic<uint64_t> relayed_bytes{0};
};

// Thread-safe.
class Protocol {
 public:
  virtual ~Protocol() = default;

  virtual std::string name() const = 0;
  // `opening` is the start of what the first end to speak has sent.
  virtual Match identify(std::string_view opening) const = 0;
  // The session gets the opening too. `link` outlives it.
  virtual std::unique_ptr<Session> start(Link& link) = 0;

  Traffic traffic;
};

}  // namespace tiercache::p2p
