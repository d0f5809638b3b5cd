#include "cachenode/store/ram_tier.h"

namespace tiercache::store {

RamTier::Shard& RamTier::shard_of(const Key& key) {
  return shards_[(key.first + key.second / kBlockSize) % shards_.size()];
}

void RamTier::enqueue(Shard& shard, const Key& key, Entry& entry) {
  entry.pinned = false;
  entry.place = shard.queue.insert(shard.queue.end(), key);
  ++evictable_;
}

void RamTier::erase(Shard& shard, const Key& key) {
  const auto found = shard.entries.find(key);
  if (found == shard.entries.end()) return;
  if (!found->second.pinned) {
    shard.queue.erase(found->second.place);
    --evictable_;
  }
  shard.entries.erase(found);
}

Bytes RamTier::get(ObjectId object, uint64_t offset) {
  const Key key{object, offset};
  Shard& shard = shard_of(key);
  const std::lock_guard lock(shard.mutex);
  const auto found = shard.entries.find(key);
  if (found == shard.entries.end()) return {};
  found->second.referenced = !found->second.pinned;  // the fill's own readers say nothing of heat
  return found->second.bytes;
}

void RamTier::put(ObjectId object, uint64_t offset, Bytes bytes, bool pinned) {
  const Key key{object, offset};
  Shard& shard = shard_of(key);
  {
    const std::lock_guard lock(shard.mutex);
    if (!pinned && shard.entries.contains(key)) return;
    erase(shard, key);
    Entry& entry = shard.entries[key] = Entry{std::move(bytes), true};
    if (!pinned) enqueue(shard, key, entry);
  }
  shrink();
}

void RamTier::unpin(ObjectId object, uint64_t offset) {
  const Key key{object, offset};
  Shard& shard = shard_of(key);
  const std::lock_guard lock(shard.mutex);
  const auto found = shard.entries.find(key);
  if (found != shard.entries.end() && found->second.pinned) enqueue(shard, key, found->second);
}

void RamTier::erase(ObjectId object, uint64_t offset) {
  const Key key{object, offset};
  Shard& shard = shard_of(key);
  const std::lock_guard lock(shard.mutex);
  erase(shard, key);
}

void RamTier::shrink() {
  while (buffered_bytes() > limit_ && evictable_ > 0) {
    Shard& shard = shards_[next_shard_++ % shards_.size()];
    const std::lock_guard lock(shard.mutex);
    if (shard.queue.empty()) continue;
    const Key key = shard.queue.front();
    if (std::exchange(shard.entries.at(key).referenced, false)) {
      shard.queue.splice(shard.queue.end(), shard.queue, shard.queue.begin());
    } else {
      erase(shard, key);
    }
  }
}

}  // namespace tiercache::store
