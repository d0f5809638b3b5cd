#include "cachenode/store/object.h"

#include <algorithm>

namespace tiercache::store {
namespace {

bool joinable(const Run& first, const Run& second) {
  return first.segment == second.segment && first.range.end == second.range.begin &&
         first.range.end % kBlockSize == 0;
}

}  // namespace

Object::Runs::const_iterator Object::first_ending_after(uint64_t offset) const {
  return std::partition_point(runs_.begin(), runs_.end(),
                              [&](const Run& run) { return run.range.end <= offset; });
}

uint64_t Object::held(ByteRange range) const {
  const std::lock_guard lock(mutex_);
  uint64_t total = 0;
  for (auto run = first_ending_after(range.begin);
       run != runs_.end() && run->range.begin < range.end; ++run) {
    total += run->range.intersect(range).size();
  }
  return total;
}

std::optional<ByteRange> Object::first_gap(ByteRange range) const {
  const std::lock_guard lock(mutex_);
  auto run = first_ending_after(range.begin);
  for (; run != runs_.end() && run->range.begin <= range.begin && !range.empty(); ++run) {
    range.begin = run->range.end;
  }
  if (run != runs_.end()) range.end = std::min(range.end, run->range.begin);
  if (range.empty()) return std::nullopt;
  return range;
}

std::optional<Run> Object::find(uint64_t offset) const {
  const std::lock_guard lock(mutex_);
  const auto run = first_ending_after(offset);
  if (run == runs_.end() || run->range.begin > offset) return std::nullopt;
  return Run{run->extent_at(offset), run->segment};
}

void Object::insert(Run run) {
  const std::lock_guard lock(mutex_);
  insert_locked(run);
}

std::vector<Run> Object::remove(ByteRange range) {
  const std::lock_guard lock(mutex_);
  return remove_locked(range);
}

void Object::move(Run extent) {
  const std::lock_guard lock(mutex_);
  remove_locked(extent.range);
  insert_locked(extent);
}

void Object::insert_locked(Run run) {
  auto first = first_ending_after(run.range.begin);
  auto last = first;
  if (first != runs_.begin() && joinable(*(first - 1), run))
    run.range.begin = (--first)->range.begin;
  if (last != runs_.end() && joinable(run, *last)) run.range.end = (last++)->range.end;
  runs_.insert(runs_.erase(first, last), run);
}

std::vector<Run> Object::remove_locked(ByteRange range) {
  std::vector<Run> removed;
  if (range.empty()) return removed;
  const auto first = first_ending_after(range.begin);
  auto last = first;
  for (; last != runs_.end() && last->range.begin < range.end; ++last) {
    const ByteRange overlap = last->range.intersect(range);
    removed.push_back({{last->extent_at(overlap.begin).begin, last->extent_at(overlap.end - 1).end},
                       last->segment});
  }
  if (removed.empty()) return removed;
  const Run before{{first->range.begin, removed.front().range.begin}, first->segment};
  const Run after{{removed.back().range.end, (last - 1)->range.end}, (last - 1)->segment};
  auto at = runs_.erase(first, last);
  if (!after.range.empty()) at = runs_.insert(at, after);
  if (!before.range.empty()) runs_.insert(at, before);
  return removed;
}

size_t Object::run_count() const {
  const std::lock_guard lock(mutex_);
  return runs_.size();
}

}  // namespace tiercache::store
