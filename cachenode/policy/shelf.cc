#include "cachenode/policy/shelf.h"

#include <cmath>

namespace tiercache::policy {
namespace {

// Of equals, the chunks of one object go together, and from its end.
uint32_t tie(const Chunk& chunk) {
  return static_cast<uint32_t>(scramble(chunk.object()) << 16) | (UINT16_MAX - chunk.index);
}

}  // namespace

Heap::Node Shelf::node(const Chunk& chunk, Slot slot) const {
  double rank = chunk.last;
  if (chunk.run == Chunk::kLongerThanCache && chunk.count(kHalfLives.size() - 1) < 1.5) {
    rank = -1e9;  // read once and too long to keep: it displaces nothing
  } else if (const auto half_life = strategy_.half_life) {
    // All counts decay alike, so their logarithms as of time 0 keep their order. Rounding makes
    // equal counts tie, which leaves a loop's first part in place.
    const double doublings = std::round(256 * std::log2(chunk.count(*half_life))) / 256;
    rank = strategy_.spent_first ? chunk.last / 1024 - doublings
                                 : chunk.last / kHalfLives[*half_life] + doublings;
  }
  return {rank, tie(chunk), slot};
}

uint64_t Shelf::held_beyond(const Shelf& other) const {
  uint64_t bytes = 0;
  for (Slot slot = 0; slot < held_.size(); ++slot) {
    bytes += held_[slot] - std::min(held_[slot], other.held(slot));
  }
  return bytes;
}

bool Shelf::fits_window(const Chunk& chunk) const {
  return chunk.run < strategy_.window * Chunk::kLongerThanCache;
}

void Shelf::hold(Slot slot, uint64_t bytes) {
  if (slot >= held_.size()) held_.resize(slot + size_t{1});
  const uint64_t before = std::exchange(held_[slot], bytes);
  used_ += bytes - before;
  count_ += (bytes > 0 ? 1 : 0) - (before > 0 ? 1 : 0);
  if (window_.contains(slot)) window_bytes_ -= before;

  const Chunk& chunk = chunks_[slot];
  if (bytes > 0 && fits_window(chunk)) {
    ranked_.remove(slot);
    window_.set({chunk.last, tie(chunk), slot});
    window_bytes_ += bytes;
    return trim_window();
  }
  window_.remove(slot);
  if (bytes == 0) return ranked_.remove(slot);
  ranked_.set(node(chunk, slot));
}

void Shelf::trim_window() {
  const auto limit = static_cast<uint64_t>(strategy_.window * static_cast<double>(capacity_));
  while (window_bytes_ > limit) {
    const Slot slot = window_.lowest().slot;
    window_.remove(slot);
    window_bytes_ -= held_[slot];
    ranked_.set(node(chunks_[slot], slot));
  }
}

bool Shelf::welcomes(const Chunk& chunk, uint64_t bytes) const {
  uint64_t room = free();
  if (room >= bytes || fits_window(chunk)) return true;
  int patience = 1024;  // with this many lesser chunks, the rest is taken on trust
  return ranked_.any_below({node(chunk, kNoSlot).rank, 0}, [&](Slot slot) {
    room += held_[slot];
    return room >= bytes || --patience == 0;
  });
}

Slot Shelf::victim(Slot spared) const {
  const Slot lowest = ranked_.empty() ? spared : ranked_.lowest_but(spared).slot;
  return lowest != spared || window_.empty() ? lowest : window_.lowest_but(spared).slot;
}

void Shelf::adopt(Strategy strategy) {
  const bool same_ranks =
      strategy.half_life == strategy_.half_life && strategy.spent_first == strategy_.spent_first;
  strategy_ = strategy;
  if (!same_ranks) {
    ranked_.rerank([&](const Heap::Node& old) { return node(chunks_[old.slot], old.slot); });
  }
  trim_window();
}

}  // namespace tiercache::policy
