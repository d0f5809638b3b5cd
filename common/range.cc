#include "common/range.h"

namespace tiercache {

ByteRange RangeSpec::within(uint64_t size) const {
  if (from_end) return {size - std::min(length, size), size};
  const uint64_t begin = std::min(offset, size);
  return {begin, begin + std::min(length, size - begin)};
}

std::vector<ByteRange>::const_iterator RangeSet::first_ending_after(uint64_t offset) const {
  return std::partition_point(ranges_.begin(), ranges_.end(),
                              [&](const ByteRange& held) { return held.end <= offset; });
}

uint64_t RangeSet::add(ByteRange range) {
  if (range.empty()) return 0;
  const uint64_t added = range.size() - count(range);
  const auto first = range.begin == 0 ? ranges_.cbegin() : first_ending_after(range.begin - 1);
  auto last = first;
  for (; last != ranges_.end() && last->begin <= range.end; ++last) {
    range = {std::min(range.begin, last->begin), std::max(range.end, last->end)};
  }
  ranges_.insert(ranges_.erase(first, last), range);
  return added;
}

uint64_t RangeSet::remove(ByteRange range) {
  const uint64_t removed = count(range);
  if (removed == 0) return 0;
  const auto first = first_ending_after(range.begin);
  auto last = first;
  while (last != ranges_.end() && last->begin < range.end) ++last;
  const ByteRange before{first->begin, range.begin};
  const ByteRange after{range.end, (last - 1)->end};
  auto at = ranges_.erase(first, last);
  if (!after.empty()) at = ranges_.insert(at, after);
  if (!before.empty()) ranges_.insert(at, before);
  return removed;
}

uint64_t RangeSet::count(ByteRange range) const {
  uint64_t total = 0;
  for (auto at = first_ending_after(range.begin); at != ranges_.end() && at->begin < range.end;
       ++at) {
    total += at->intersect(range).size();
  }
  return total;
}

std::optional<ByteRange> RangeSet::first_gap(ByteRange range) const {
  auto at = first_ending_after(range.begin);
  if (at != ranges_.end() && at->begin <= range.begin) range.begin = (at++)->end;
  if (at != ranges_.end()) range.end = std::min(range.end, at->begin);
  if (range.empty()) return std::nullopt;
  return range;
}

}  // namespace tiercache
