// Drives a policy as the daemon does, block by block, and checks that it keeps its contract.
#pragma once

#include <gtest/gtest.h>

#include <map>

#include "cachenode/policy/policy.h"

namespace tiercache::policy {

class BlockCache {
 public:
  // A request in flight.
  struct Read {
    Request request;
    uint64_t position;
    uint64_t stop;  // where the client leaves
    uint64_t hit_bytes = 0;
  };

  BlockCache(std::string_view name, const Options& options)
      : capacity_(options.capacity), policy_(*make(name, options)) {}

  Read begin(Key key, uint64_t size, ByteRange range, uint64_t sent) {
    const Request request{key, size, range, held_[key].count(range)};
    policy_->requested(request);
    return {request, range.begin, range.begin + sent};
  }

  // Sends one block, or finishes and returns false.
  bool step(Read& read) {
    if (read.position == read.stop) {
      policy_->finished(read.request, read.stop - read.request.range.begin);
      return false;
    }
    const Key key = read.request.key;
    ByteRange block{read.position, std::min(read.stop, block_end(read.position))};
    read.position = block.end;
    read.hit_bytes += held_[key].count(block);
    while (const auto gap = held_[key].first_gap(block)) {
      const uint64_t admitted = policy_->admit(key, read.request.object_size, *gap);
      EXPECT_LE(admitted, gap->size());
      if (admitted > 0) store(key, read.request.object_size, {gap->begin, gap->begin + admitted});
      block.begin = gap->end;
    }
    shrink_to(capacity_);
    return true;
  }

  // Each returns the bytes that were hits.
  uint64_t get(Key key, uint64_t size, ByteRange range, uint64_t sent) {
    Read read = begin(key, size, range, sent);
    while (step(read)) {
    }
    return read.hit_bytes;
  }
  uint64_t get(Key key, uint64_t size, ByteRange range) {
    return get(key, size, range, range.size());
  }
  uint64_t get(Key key, uint64_t size) { return get(key, size, {0, size}); }

  void store(Key key, uint64_t size, ByteRange range) {
    used_ += held_[key].add(range);
    written_ += range.size();
    policy_->stored(key, size, range);
  }

  uint64_t drop(Key key, ByteRange range) {
    const RangeSet before = held_[key];
    for (const ByteRange part : before.ranges()) {
      if (!part.intersect(range).empty()) policy_->dropped(key, part.intersect(range));
    }
    const uint64_t bytes = held_[key].remove(range);
    used_ -= bytes;
    return bytes;
  }

  void shrink_to(uint64_t bytes) {
    while (used_ > bytes) {
      const auto victim = policy_->victim(used_ - bytes);
      ASSERT_TRUE(victim);
      ASSERT_GT(drop(victim->key, victim->range), 0U) << "key " << victim->key;
    }
  }

  // Keeps the bytes, and starts another policy on them.
  void restart(std::string_view name, const Options& options, std::string_view history) {
    policy_ = *make(name, options);
    policy_->restore(history);
    for (const auto& [key, set] : held_) {
      for (const ByteRange range : set.ranges())
        policy_->stored(key, set.ranges().back().end, range);
    }
    shrink_to(capacity_ = options.capacity);
  }

  uint64_t held(Key key, ByteRange range = kEverything) { return held_[key].count(range); }
  uint64_t used() const { return used_; }
  uint64_t written() const { return written_; }
  Policy& policy() { return *policy_; }

 private:
  uint64_t capacity_;
  std::unique_ptr<Policy> policy_;
  std::map<Key, RangeSet> held_;
  uint64_t used_ = 0;
  uint64_t written_ = 0;
};

}  // namespace tiercache::policy
