// What the adaptive policy knows about a part of an object.
#pragma once

#include <array>
#include <cstdint>
#include <limits>

#include "cachenode/policy/policy.h"

namespace tiercache::policy {

// The policy's clock counts turnovers: bytes sent, divided by the capacity. Each chunk keeps a
// count of its requests for each of these half-lives.
inline constexpr std::array<double, 5> kHalfLives{2, 8, 32, 128,
                                                  std::numeric_limits<double>::infinity()};

// Cuts objects into chunks of 2^shift bytes. Past the 2048th they grow, by 1024 to each doubling
// of the offset, so that every index fits 16 bits.
class Chunking {
 public:
  explicit Chunking(int shift) : shift_(shift) {}
  // 256 to 512 chunks fill the cache, unless that would make them smaller than a block.
  static Chunking for_capacity(uint64_t capacity);

  int shift() const { return shift_; }
  uint16_t index(uint64_t offset) const;
  ByteRange span(uint16_t index) const;

 private:
  int shift_;
};

// A chunk's count is the bytes sent from it over the distinct bytes among them. So a file read in
// many ranges counts once, an aborted download counts for what it took, and a small hot part of a
// large file counts in full. Ranges here are relative to the chunk's start.
struct Chunk {
  static constexpr uint16_t kLongerThanCache = UINT16_MAX;

  static Key key_of(Key object, uint16_t index) { return object + index * kStride; }
  Key object() const { return key - index * kStride; }

  // Counts `range` at once, so that requests in flight add up. `unheld` of it was not in the cache.
  void ask(ByteRange range, double unheld, double now);
  // Takes back what was asked for from `sent_end` on.
  void settle(ByteRange range, uint64_t sent_end);
  // At the time `last`; at least 1.
  double count(size_t half_life) const;

  Key key = 0;
  double last = 0;                              // when it was last asked for
  std::array<float, kHalfLives.size()> sent{};  // bytes, decayed up to `last`
  float distinct = 0;                           // an estimate, at most `end - begin`
  float begin = 0;                              // all that was asked for lies between these
  float end = 0;
  float delivered_end = 0;
  uint16_t index = 0;
  uint16_t run = 0;  // the length of the last request, in 65534ths of the capacity

 private:
  static constexpr Key kStride = 0xD6E8FEB86659FD93;
};

}  // namespace tiercache::policy
