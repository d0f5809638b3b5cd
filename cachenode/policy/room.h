// Admission for the policies that have no opinion on it.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <optional>

#include "cachenode/policy/slots.h"

namespace tiercache::policy {

// Admits everything, except that these get only the room that is free, so that they neither flush
// the cache nor chase their own tail: what is larger than the cache, what has no known size past a
// quarter of the cache, and what was evicted while it was still arriving.
class Room {
 public:
  explicit Room(uint64_t capacity) : capacity_(capacity) {}

  // A request begins that would occupy `bytes`, or 0 if that is unknown.
  void requested(Key key, uint64_t bytes) {
    if (bytes > capacity_) {
      confine(key);
    } else if (confined_[place(key)] == key) {
      confined_[place(key)].reset();
    }
  }
  // Until its next request, `key` displaces nothing.
  void confine(Key key) { confined_[place(key)] = key; }

  uint64_t admit(Key key, uint64_t object_size, ByteRange missing) const {
    const uint64_t free = std::min(missing.size(), this->free());
    if (confined_[place(key)] == key) return free;
    if (object_size == 0) return std::max(free, missing.intersect({0, capacity_ / 4}).size());
    return missing.size();
  }

  void add(uint64_t bytes) { used_ += bytes; }
  void remove(uint64_t bytes) { used_ -= bytes; }
  uint64_t free() const { return capacity_ - std::min(used_, capacity_); }
  uint64_t capacity() const { return capacity_; }

 private:
  static constexpr size_t kPlaces = 512;  // a collision only lifts a restriction early
  static size_t place(Key key) { return scramble(key) % kPlaces; }

  uint64_t capacity_;
  uint64_t used_ = 0;
  std::array<std::optional<Key>, kPlaces> confined_;
};

// The bytes that a request would occupy if all were stored; 0 if unknown.
inline uint64_t known_length(const Request& request) {
  if (request.object_size == 0) return request.range.end >= kNoEnd ? 0 : request.range.size();
  return request.range.intersect({0, request.object_size}).size();
}

}  // namespace tiercache::policy
