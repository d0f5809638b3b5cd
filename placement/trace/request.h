// One entry of a trace, whether read or generated.
#pragma once

#include <cstdint>

#include "common/range.h"

namespace tiercache::trace {

// Traces of a swarm also hold what a cache on the path overhears between `client` and `peer`.
enum class Event : uint8_t {
  kGet,
  kHave,     // the client now has `range`
  kPeerHas,  // the peer tells the client that it has `range`
  kUnchoke,  // the peer will serve the client
  kChoke,    // it no longer will
  kLeave,    // the client has left, with all that it had
  kPeerLeft,
};

struct Request {
  double time = 0;  // seconds
  uint64_t key = 0;
  uint64_t object_size = 0;
  ByteRange range;      // what was asked for: within the object, and not empty
  uint64_t sent = 0;    // how much of `range` the client took; less than all if it aborted
  uint64_t client = 0;  // 0 if unknown
  uint32_t peer = 0;
  Event event = Event::kGet;
  // The trace has only the bytes sent, so the object may be larger than `object_size`, and another
  // size does not mean another version.
  bool size_is_guess = false;

  static Request whole(double time, uint64_t key, uint64_t size) {
    return {time, key, size, {0, size}, size};
  }
  ByteRange sent_range() const { return {range.begin, range.begin + sent}; }
};

class Source {
 public:
  virtual ~Source() = default;
  // False when there is no more.
  virtual bool next(Request& request) = 0;
};

}  // namespace tiercache::trace
