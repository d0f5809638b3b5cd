// Compact containers for policies: entries live in numbered slots, and orders link the numbers.
#pragma once

#include <cstdint>
#include <utility>
#include <vector>

#include "cachenode/policy/heap.h"
#include "cachenode/policy/policy.h"

namespace tiercache::policy {

// Spreads keys that are small or alike over all 64 bits. Stable, for histories depend on it.
constexpr uint64_t scramble(uint64_t value) {
  const auto product =
      static_cast<unsigned __int128>(value ^ 0x5851F42D4C957F2D) * uint64_t{0x9E3779B97F4A7C15};
  return static_cast<uint64_t>(product >> 64) ^ static_cast<uint64_t>(product);
}

// A key for the part of an object that starts at, or is numbered, `part`.
constexpr Key part_key(Key key, uint64_t part) { return scramble(scramble(key) + part); }

// Entries by their member `key`, at about 20 bytes each beyond their own. An entry keeps its slot
// until it is erased; references last until the next insertion.
//
// The index is probed linearly and closes its gaps on erasure. A full cache erases as often as it
// inserts, which leaves Abseil's tables full of tombstones and costs them a further cache miss.
template <typename Entry>
class Slots {
 public:
  // kNoSlot if absent.
  Slot find(Key key) const { return index_[place_of(key, hash(key))].slot; }

  Slot find_or_insert(Key key) {
    // Small tables are kept sparse, for speed; large ones fuller, for memory.
    if (size() >= (size() < 100'000 ? index_.size() / 4 : index_.size() / 5 * 3)) grow();
    const uint32_t hashed = hash(key);
    Bucket& bucket = index_[place_of(key, hashed)];
    if (bucket.slot == kNoSlot) bucket = {hashed, allocate(key)};
    return bucket.slot;
  }
  // `key` must be absent.
  Slot insert(Key key) { return find_or_insert(key); }

  // Leaves a default Entry in the slot.
  void erase(Slot slot) {
    size_t gap = hash(entries_[slot].key) & mask();
    while (index_[gap].slot != slot) gap = after(gap);
    for (size_t place = after(gap); index_[place].slot != kNoSlot; place = after(place)) {
      const bool stays = ((place - index_[place].hash) & mask()) < ((place - gap) & mask());
      index_[gap] = index_[place];
      gap = stays ? gap : place;
    }
    index_[gap] = {};
    entries_[slot] = Entry{};
    free_.push_back(slot);
  }

  // A hint that `key` will soon be looked up.
  void prefetch(Key key) const {
    __builtin_prefetch(&index_[hash(key) & mask()]);
    asm volatile("");  // or GCC takes the function to have no effect, and drops calls to it
  }
  // The second step of that, once the first has had time.
  void prefetch_entry(Key key) const {
    const Slot slot = index_[hash(key) & mask()].slot;
    __builtin_prefetch(entries_.data() + (slot == kNoSlot ? 0 : slot));
    asm volatile("");
  }

  Entry& operator[](Slot slot) { return entries_[slot]; }
  const Entry& operator[](Slot slot) const { return entries_[slot]; }
  size_t size() const { return entries_.size() - free_.size(); }
  // Every slot in use is below this.
  Slot end_slot() const { return static_cast<Slot>(entries_.size()); }

 private:
  struct Bucket {
    uint32_t hash = 0;
    Slot slot = kNoSlot;
  };

  // The salt is an address, which differs from run to run, so that nobody can choose names that
  // collide. Slots, and so all results, do not depend on it.
  static uint32_t hash(Key key) {
    static constexpr char kAnchor = 0;
    return static_cast<uint32_t>(scramble(scramble(key ^ reinterpret_cast<uintptr_t>(&kAnchor))));
  }
  size_t mask() const { return index_.size() - 1; }
  size_t after(size_t place) const { return (place + 1) & mask(); }

  // Where `key` is, or would go.
  size_t place_of(Key key, uint32_t hashed) const {
    for (size_t place = hashed & mask();; place = after(place)) {
      const Bucket bucket = index_[place];
      if (bucket.slot == kNoSlot) return place;
      if (bucket.hash == hashed && entries_[bucket.slot].key == key) return place;
    }
  }

  Slot allocate(Key key) {
    auto slot = static_cast<Slot>(entries_.size());
    if (free_.empty()) {
      entries_.emplace_back();
    } else {
      slot = free_.back();
      free_.pop_back();
    }
    entries_[slot].key = key;
    return slot;
  }

  void grow() {
    for (const Bucket bucket : std::exchange(index_, std::vector<Bucket>(2 * index_.size()))) {
      if (bucket.slot == kNoSlot) continue;
      size_t place = bucket.hash & mask();
      while (index_[place].slot != kNoSlot) place = after(place);
      index_[place] = bucket;
    }
  }

  std::vector<Entry> entries_;
  std::vector<Slot> free_;
  std::vector<Bucket> index_ = std::vector<Bucket>(16);
};

// A queue of slots, linked through their entries' members `older` and `newer`.
class Queue {
 public:
  Slot oldest() const { return oldest_; }
  Slot newest() const { return newest_; }

  template <typename Entries>
  void push(Entries& entries, Slot slot) {
    entries[slot].older = newest_;
    entries[slot].newer = kNoSlot;
    (newest_ == kNoSlot ? oldest_ : entries[newest_].newer) = slot;
    newest_ = slot;
  }

  template <typename Entries>
  void remove(Entries& entries, Slot slot) {
    const Slot older = entries[slot].older;
    const Slot newer = entries[slot].newer;
    (older == kNoSlot ? oldest_ : entries[older].newer) = newer;
    (newer == kNoSlot ? newest_ : entries[newer].older) = older;
  }

 private:
  Slot oldest_ = kNoSlot;
  Slot newest_ = kNoSlot;
};

// Remembers an Entry for at least the last `bytes / 2` worth of keys, and for at most `bytes`.
template <typename Entry>
class Ghosts {
 public:
  explicit Ghosts(uint64_t bytes) : generation_(bytes / 2 / (sizeof(Entry) + 24)) {}

  const Entry* find(Key key) const {
    for (const Slots<Entry>* entries : {&young_, &old_}) {
      if (const Slot slot = entries->find(key); slot != kNoSlot) return &(*entries)[slot];
    }
    return nullptr;
  }

  void put(const Entry& entry) {
    if (young_.size() >= generation_) old_ = std::exchange(young_, {});
    young_[young_.find_or_insert(entry.key)] = entry;
  }

 private:
  uint64_t generation_;
  Slots<Entry> young_;
  Slots<Entry> old_;
};

}  // namespace tiercache::policy
