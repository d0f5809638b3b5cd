// Hot extents in memory.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <array>
#include <atomic>
#include <list>
#include <mutex>

#include "cachenode/store/bytes.h"
#include "cachenode/store/object.h"

namespace tiercache::store {

// A sharded second-chance cache. It gets whatever part of its limit the process's other Buffers
// leave free. Thread-safe.
class RamTier {
 public:
  void set_limit(uint64_t bytes) { limit_ = bytes; }
  // Whether Buffers fill the limit, so that an extent can enter only at another's cost.
  bool full() const { return buffered_bytes() + kBlockSize > limit_; }
  // Whether Buffers exceed the limit with nothing left here to evict.
  bool exhausted() const { return evictable_ == 0 && buffered_bytes() > limit_; }

  // The extent that starts at `offset`, or nothing.
  Bytes get(ObjectId object, uint64_t offset);
  // A pinned extent stays until it is unpinned or erased.
  void put(ObjectId object, uint64_t offset, Bytes bytes, bool pinned);
  void unpin(ObjectId object, uint64_t offset);
  void erase(ObjectId object, uint64_t offset);
  // Evicts until Buffers fit the limit.
  void shrink();

 private:
  using Key = std::pair<ObjectId, uint64_t>;
  struct Entry {
    Bytes bytes;
    bool pinned = false;
    bool referenced = false;
    std::list<Key>::iterator place;  // unless pinned
  };
  struct alignas(64) Shard {
    std::mutex mutex;
    absl::flat_hash_map<Key, Entry> entries;
    std::list<Key> queue;  // the unpinned entries, next victim first
  };

  Shard& shard_of(const Key& key);
  void enqueue(Shard& shard, const Key& key, Entry& entry);
  void erase(Shard& shard, const Key& key);

  std::array<Shard, 16> shards_;
  std::atomic<uint64_t> limit_{0};
  std::atomic<uint64_t> evictable_{0};
  std::atomic<size_t> next_shard_{0};
};

}  // namespace tiercache::store
