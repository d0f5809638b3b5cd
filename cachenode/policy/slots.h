// Compact containers for policies: entries live in numbered slots, and orders link the numbers.
#pragma once

#include <absl/container/flat_hash_set.h>

#include <cstdint>
#include <memory>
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

// Entries by their member `key`, at about 8 bytes each beyond their own. An entry keeps its slot
// until it is erased; references last until the next insertion.
template <typename Entry>
class Slots {
 public:
  Slots() : index_(0, Hash{entries_.get()}, Equal{entries_.get()}) {}

  // kNoSlot if absent.
  Slot find(Key key) const {
    const auto found = index_.find(key);
    return found == index_.end() ? kNoSlot : found->slot;
  }

  // `key` must be absent.
  Slot insert(Key key) {
    auto slot = static_cast<Slot>(entries_->size());
    if (free_.empty()) {
      entries_->emplace_back();
    } else {
      slot = free_.back();
      free_.pop_back();
    }
    (*this)[slot].key = key;
    index_.lazy_emplace(key, [&](const auto& construct) { construct(Ref{slot}); });
    return slot;
  }

  Slot find_or_insert(Key key) {
    const Slot slot = find(key);
    return slot == kNoSlot ? insert(key) : slot;
  }

  // Leaves a default Entry in the slot.
  void erase(Slot slot) {
    index_.erase(Ref{slot});
    (*this)[slot] = Entry{};
    free_.push_back(slot);
  }

  Entry& operator[](Slot slot) { return (*entries_)[slot]; }
  const Entry& operator[](Slot slot) const { return (*entries_)[slot]; }
  size_t size() const { return index_.size(); }
  // Every slot in use is below this.
  Slot end_slot() const { return static_cast<Slot>(entries_->size()); }

 private:
  struct Ref {
    Slot slot;
  };
  struct Hash {
    using is_transparent = void;
    size_t operator()(Key key) const { return scramble(key); }
    size_t operator()(Ref ref) const { return scramble((*entries)[ref.slot].key); }
    const std::vector<Entry>* entries;
  };
  struct Equal {
    using is_transparent = void;
    bool operator()(Ref a, Ref b) const { return a.slot == b.slot; }
    bool operator()(Ref ref, Key key) const { return (*entries)[ref.slot].key == key; }
    const std::vector<Entry>* entries;
  };

  std::unique_ptr<std::vector<Entry>> entries_ = std::make_unique<std::vector<Entry>>();
  std::vector<Slot> free_;
  absl::flat_hash_set<Ref, Hash, Equal> index_;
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
  explicit Ghosts(uint64_t bytes) : generation_(bytes / 2 / (sizeof(Entry) + 8)) {}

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
