// Byte ranges and sets of them.
#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <optional>
#include <vector>

namespace tiercache {

// Bytes are stored and sent in pieces that never cross a multiple of this offset.
inline constexpr uint64_t kBlockSize = 256 << 10;
// The end of a range that runs as far as its object does. No object is this large.
inline constexpr uint64_t kNoEnd = std::numeric_limits<int64_t>::max();

constexpr uint64_t block_begin(uint64_t offset) { return offset / kBlockSize * kBlockSize; }
constexpr uint64_t block_end(uint64_t offset) { return block_begin(offset) + kBlockSize; }

// Half-open: [begin, end).
struct ByteRange {
  uint64_t begin = 0;
  uint64_t end = 0;

  constexpr bool empty() const { return end <= begin; }
  constexpr uint64_t size() const { return empty() ? 0 : end - begin; }
  constexpr bool contains(uint64_t offset) const { return begin <= offset && offset < end; }
  constexpr ByteRange intersect(ByteRange other) const {
    return {std::max(begin, other.begin), std::min(end, other.end)};
  }
  bool operator==(const ByteRange&) const = default;
};

inline constexpr ByteRange kEverything{0, kNoEnd};

// A range as it is asked for, before the object's size is known.
struct RangeSpec {
  uint64_t offset = 0;
  uint64_t length = kNoEnd;
  bool from_end = false;  // the last `length` bytes; `offset` is ignored

  static constexpr RangeSpec of(ByteRange range) {
    return {range.begin, range.end >= kNoEnd ? kNoEnd : range.size()};
  }
  constexpr bool whole() const { return !from_end && offset == 0 && length >= kNoEnd; }
  // The bytes that it selects in an object of `size`; empty if none.
  ByteRange within(uint64_t size) const;
  bool operator==(const RangeSpec&) const = default;
};

// A set of bytes, held as sorted ranges that neither overlap nor touch.
class RangeSet {
 public:
  // Both return the number of bytes by which the set changed.
  uint64_t add(ByteRange range);
  uint64_t remove(ByteRange range);

  // How many bytes of `range` are in the set.
  uint64_t count(ByteRange range = kEverything) const;
  bool covers(ByteRange range) const { return !first_gap(range); }
  // The first run of bytes in `range` that is not in the set.
  std::optional<ByteRange> first_gap(ByteRange range) const;

  bool empty() const { return ranges_.empty(); }
  const std::vector<ByteRange>& ranges() const { return ranges_; }
  bool operator==(const RangeSet&) const = default;

 private:
  std::vector<ByteRange>::const_iterator first_ending_after(uint64_t offset) const;

  std::vector<ByteRange> ranges_;
};

}  // namespace tiercache
