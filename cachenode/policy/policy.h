// The one interface to replacement, used by the daemon's store and by the simulator alike.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/range.h"
#include "common/result.h"

namespace tiercache::policy {

// Identifies an object. It is the same when the object comes back after eviction or a restart.
using Key = uint64_t;

struct Request {
  Key key = 0;
  uint64_t object_size = 0;  // 0 while unknown
  ByteRange range;           // what was asked for
  uint64_t held_bytes = 0;   // how much of `range` the cache had
  uint64_t client = 0;       // tells clients apart; 0 if unknown
  double time = 0;           // seconds; may step back a little
};

struct Victim {
  Key key = 0;
  ByteRange range = kEverything;  // whatever is held of it goes
  Key likely_next = 0;            // a hint for prefetching
};

// Decides what a cache of a fixed capacity keeps. Not thread-safe; no call fails or blocks.
//
// For each request the cache calls requested(); then, for each missing range, admit() and
// stored(), followed by victim() and dropped() until it fits again; and last finished(). The daemon
// offers a missing range block by block as it arrives, interleaves requests, may store bytes that
// nobody has requested, and may drop any bytes at any time.
class Policy {
 public:
  virtual ~Policy() = default;

  virtual void requested(const Request& request) = 0;
  // The client got `sent_bytes` of the request's range; fewer than all if it aborted.
  virtual void finished(const Request& /*request*/, uint64_t /*sent_bytes*/) {}

  // How many bytes from the start of `missing` may be stored; 0 refuses them. An answer may stop
  // at a multiple of kBlockSize for no other reason than that the rest is to be offered again.
  virtual uint64_t admit(Key key, uint64_t object_size, ByteRange missing) = 0;
  // The cache now holds `range`, of which it held nothing. Also called for what a restart finds,
  // oldest first.
  virtual void stored(Key key, uint64_t object_size, ByteRange range) = 0;

  // What to drop next, given that `excess` bytes must go. It names at least one held byte, and is
  // absent only if nothing is held.
  virtual std::optional<Victim> victim(uint64_t excess) = 0;
  // The cache no longer holds `range`, all of which it held.
  virtual void dropped(Key key, ByteRange range) = 0;

  // `change` more (or fewer) peers inside the cache's network now have `range` of an object.
  virtual void replicas_changed(Key /*key*/, ByteRange /*range*/, int /*change*/) {}

  // A hint that a request for `key` is about to come.
  virtual void prefetch(Key /*key*/) const {}

  // What should outlive a restart. restore() comes before any other call, and ignores a history
  // that it cannot read.
  virtual std::string history() const { return {}; }
  virtual void restore(std::string_view /*history*/) {}
};

enum class Granularity { kFile, kRange };

struct Options {
  uint64_t capacity = 0;
  Granularity granularity = Granularity::kFile;
  uint64_t history_bytes = 32 << 20;  // bounds the memory spent on objects that are not held
  uint64_t seed = 1;
  uint64_t segment_bytes = 1 << 20;  // the step by which "partial" admits and evicts
};

// The name of the daemon's default policy.
std::string_view default_name();
// The names that make() accepts.
std::vector<std::string> names();
// Letter case is ignored, and a suffix "-range", as in "lru-range", asks for Granularity::kRange.
// Fails with kInvalid, listing the names.
Result<std::unique_ptr<Policy>> make(std::string_view name, const Options& options);

}  // namespace tiercache::policy
