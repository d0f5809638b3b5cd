// The chunks that one strategy holds, in the order in which it would give them up.
#pragma once

#include <optional>
#include <vector>

#include "cachenode/policy/chunk.h"
#include "cachenode/policy/slots.h"

namespace tiercache::policy {

struct Strategy {
  // Ranks by the count with this one of kHalfLives; without one, by recency alone.
  std::optional<size_t> half_life;
  // The share of the capacity that is kept for the latest chunks, whatever their rank.
  double window = 0;
  // Evicts the highest count instead: in a swarm, what most peers have fetched has fewest left to.
  bool spent_first = false;
};

class Shelf {
 public:
  // `chunks` must outlive the shelf.
  Shelf(const Slots<Chunk>& chunks, uint64_t capacity, Strategy strategy)
      : chunks_(chunks), capacity_(capacity), strategy_(strategy) {}

  uint64_t held(Slot slot) const { return slot < held_.size() ? held_[slot] : 0; }
  uint64_t free() const { return capacity_ - std::min(used_, capacity_); }
  bool overfull() const { return used_ > capacity_; }
  size_t count() const { return count_; }
  // The bytes held here that `other`, a shelf of the same chunks, lacks. O(n).
  uint64_t held_beyond(const Shelf& other) const;

  // Call it whenever a held chunk changes, and with 0 bytes when it goes.
  void hold(Slot slot, uint64_t bytes);
  // Whether `bytes` more of `chunk` are worth more than what they would displace.
  bool welcomes(const Chunk& chunk, uint64_t bytes) const;
  // Something must be held. `spared` is chosen only if nothing else is.
  Slot victim(Slot spared) const;
  // O(n).
  void adopt(Strategy strategy);

 private:
  Heap::Node node(const Chunk& chunk, Slot slot) const;
  bool fits_window(const Chunk& chunk) const;
  void trim_window();

  const Slots<Chunk>& chunks_;
  uint64_t capacity_;
  Strategy strategy_;
  std::vector<uint64_t> held_;  // bytes, by slot
  size_t count_ = 0;
  uint64_t used_ = 0;
  uint64_t window_bytes_ = 0;
  Heap window_;  // by recency
  Heap ranked_;  // the rest
};

}  // namespace tiercache::policy
