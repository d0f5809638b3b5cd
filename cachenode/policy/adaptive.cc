// The default policy: request counts that outlive eviction, decayed at whichever rate is found to
// serve the most bytes. Objects are ranked chunk by chunk.
#include <cmath>
#include <cstring>

#include "cachenode/policy/catalog.h"
#include "cachenode/policy/room.h"
#include "cachenode/policy/trials.h"
#include "common/hash.h"

namespace tiercache::policy {
namespace {

constexpr size_t kBytesPerChunk = sizeof(Chunk) + 40;  // with the index and the shelf's arrays
constexpr int kChunksPerRequest = 1024;                // at least twice what the cache can hold
constexpr int kEveryChunk = UINT16_MAX;
constexpr double kTick = 1e-9;  // orders requests that send nothing

// A history is this, then Chunks, then the XXH3 of both, all as they lie in memory.
struct HistoryHeader {
  static constexpr uint64_t kFormat = 0x7463'6164'6170'0001;  // change it with either struct

  uint64_t format = kFormat;
  uint32_t shift = 0;
  uint32_t strategy = 0;
  double now = 0;
  Trials::Scores scores{};
};
static_assert(sizeof(HistoryHeader) == 120 && sizeof(Chunk) == 56);

template <typename Plain>
void append(std::string& bytes, const Plain& value) {
  bytes.append(reinterpret_cast<const char*>(&value), sizeof value);
}

template <typename Plain>
Plain take(std::string_view& bytes) {
  Plain value;
  std::memcpy(&value, bytes.data(), sizeof value);
  bytes.remove_prefix(sizeof value);
  return value;
}

class Adaptive final : public Policy {
 public:
  explicit Adaptive(const Options& options)
      : capacity_(std::max<uint64_t>(options.capacity, 1)),
        ghost_limit_(options.history_bytes / kBytesPerChunk),
        chunking_(Chunking::for_capacity(options.capacity)),
        shelf_(chunks_, options.capacity, kStrategies[0]),
        trials_(options.capacity) {}

  void requested(const Request& request) override {
    any_request_ = true;
    arriving_ = kNoSlot;
    now_ += kTick;
    if (const uint64_t length = known_length(request)) {
      ask(request.key, {request.range.begin, request.range.begin + length}, request.held_bytes);
    }
  }

  void finished(const Request& request, uint64_t sent_bytes) override {
    ByteRange range{request.range.begin, request.range.begin + known_length(request)};
    if (range.empty()) range.end += std::min(sent_bytes, kNoEnd - range.begin);
    deliveries_.clear();
    for_each_chunk(range, [&](uint16_t index, ByteRange part, uint64_t start) {
      const Slot slot = chunks_.find(Chunk::key_of(request.key, index));
      if (slot == kNoSlot) return;
      const uint64_t sent_end =
          std::clamp(range.begin + sent_bytes, start + part.begin, start + part.end) - start;
      chunks_[slot].settle(part, sent_end);
      deliveries_.push_back({&chunks_[slot], sent_end - part.begin});
      if (sent_end < part.end) refresh(slot);
    });
    trials_.observe(deliveries_, now_);
    now_ += static_cast<double>(std::min(sent_bytes, capacity_)) / static_cast<double>(capacity_);
    follow_leader();
    forget();
  }

  // Decides for a chunk at a time. Once part of one is in, the rest of what was asked for follows.
  uint64_t admit(Key key, uint64_t object_size, ByteRange missing) override {
    const uint16_t index = chunking_.index(missing.begin);
    const ByteRange span = chunking_.span(index);
    const ByteRange offered = missing.intersect(span);
    const Slot slot = chunks_.find(Chunk::key_of(key, index));
    if (slot != kNoSlot && slot == arriving_ && object_size != 0)
      return within_capacity(slot, offered);

    Chunk chunk = slot == kNoSlot ? new_chunk(key, index) : chunks_[slot];
    uint64_t needed = offered.size();
    if (object_size == 0 || chunk.distinct == 0) {
      // Nothing has said how long this will be. A stream may displace a quarter of the cache.
      chunk.last = now_;
      chunk.run = run_of(object_size != 0 ? object_size : 4 * std::min(offered.end, capacity_));
    } else if (const auto whole = std::min(static_cast<uint64_t>(chunk.distinct), capacity_);
               whole > shelf_.held(slot)) {
      needed = std::max(needed, whole - shelf_.held(slot));
    }
    if (shelf_.welcomes(chunk, needed)) return within_capacity(slot, offered);
    // Until the first eviction, or while much is free, even a part is worth having.
    return evicted_any_ && shelf_.free() < span.size() ? 0
                                                       : std::min(offered.size(), shelf_.free());
  }

  void stored(Key key, uint64_t object_size, ByteRange range) override {
    now_ += kTick;
    const bool found_by_restart = !any_request_;
    const auto store = [&](uint16_t index, ByteRange part, uint64_t /*start*/) {
      arriving_ = find_or_add(key, index);
      Chunk& chunk = chunks_[arriving_];
      const uint64_t held = shelf_.held(arriving_) + part.size();
      // No request has counted these bytes, nor those of a stream whose length was unknown.
      if ((found_by_restart || object_size == 0) && chunk.distinct < static_cast<float>(held)) {
        chunk.ask(part, static_cast<double>(part.size()), now_);
        chunk.settle(part, part.end);
      }
      if (found_by_restart) trials_.preload(chunk);
      shelf_.hold(arriving_, held);
    };
    for_each_chunk(range, store, kEveryChunk);
  }

  std::optional<Victim> victim(uint64_t /*excess*/) override {
    if (shelf_.count() == 0) return std::nullopt;
    evicted_any_ = true;
    const Chunk& chunk = chunks_[shelf_.victim(arriving_)];
    return Victim{chunk.object(), chunking_.span(chunk.index)};
  }

  void dropped(Key key, ByteRange range) override {
    const auto drop = [&](uint16_t index, ByteRange part, uint64_t /*start*/) {
      const Slot slot = chunks_.find(Chunk::key_of(key, index));
      if (shelf_.held(slot) == 0) return;
      shelf_.hold(slot, shelf_.held(slot) - std::min(shelf_.held(slot), part.size()));
      if (slot == arriving_) arriving_ = kNoSlot;
    };
    for_each_chunk(range, drop, kEveryChunk);
    forget();
  }

  void replicas_changed(Key /*key*/, ByteRange /*range*/, int /*change*/) override {
    in_swarm_ = true;
  }

  std::string history() const override {
    std::string bytes;
    bytes.reserve(sizeof(HistoryHeader) + chunks_.size() * sizeof(Chunk) + sizeof(uint64_t));
    append(bytes, HistoryHeader{.shift = static_cast<uint32_t>(chunking_.shift()),
                                .strategy = static_cast<uint32_t>(strategy_),
                                .now = now_,
                                .scores = trials_.scores()});
    for (Slot slot = 0; slot < chunks_.end_slot(); ++slot) {
      if (chunks_[slot].distinct > 0) append(bytes, chunks_[slot]);
    }
    append(bytes, xxh3(bytes));
    return bytes;
  }

  void restore(std::string_view history) override {
    if (history.size() < sizeof(HistoryHeader) + sizeof(uint64_t)) return;
    std::string_view checksum = history.substr(history.size() - sizeof(uint64_t));
    history.remove_suffix(checksum.size());
    if (take<uint64_t>(checksum) != xxh3(history)) return;
    const auto header = take<HistoryHeader>(history);
    if (header.format != HistoryHeader::kFormat || header.strategy >= kStrategies.size()) return;

    // After a great change of capacity, only the counts of first chunks still mean something.
    const auto shift = static_cast<int>(header.shift);
    const bool same_chunks = std::abs(shift - chunking_.shift()) <= 1;
    if (same_chunks) chunking_ = Chunking(shift);
    now_ = header.now;
    strategy_ = header.strategy;
    shelf_.adopt(kStrategies[strategy_]);
    trials_.resume(header.scores, now_);
    while (history.size() >= sizeof(Chunk)) {
      const auto chunk = take<Chunk>(history);
      const bool fits = chunk.index == 0 && shift < chunking_.shift();
      if (same_chunks || fits) chunks_[chunks_.find_or_insert(chunk.key)] = chunk;
    }
  }

 private:
  // Calls `visit(index, part, start)`, where `part` is relative to the chunk's `start`.
  template <typename Visit>
  void for_each_chunk(ByteRange range, Visit visit, int limit = kChunksPerRequest) const {
    for (range.end = std::min(range.end, kNoEnd); !range.empty() && limit > 0; --limit) {
      const uint16_t index = chunking_.index(range.begin);
      const ByteRange span = chunking_.span(index);
      visit(index, ByteRange{range.begin - span.begin, std::min(range.end, span.end) - span.begin},
            span.begin);
      range.begin = span.end;
    }
  }

  uint16_t run_of(uint64_t length) const {
    if (length > capacity_) return Chunk::kLongerThanCache;
    const double share = static_cast<double>(length) / static_cast<double>(capacity_);
    return static_cast<uint16_t>(share * (Chunk::kLongerThanCache - 1));
  }

  uint64_t within_capacity(Slot slot, ByteRange offered) const {
    return std::min(offered.size(), capacity_ - std::min(capacity_, shelf_.held(slot)));
  }

  Chunk new_chunk(Key key, uint16_t index) const {
    return {.key = Chunk::key_of(key, index), .last = now_, .index = index};
  }

  Slot find_or_add(Key key, uint16_t index) {
    Slot slot = chunks_.find(Chunk::key_of(key, index));
    if (slot != kNoSlot) return slot;
    slot = chunks_.insert(Chunk::key_of(key, index));
    chunks_[slot] = new_chunk(key, index);
    return slot;
  }

  void refresh(Slot slot) {
    if (const uint64_t held = shelf_.held(slot)) shelf_.hold(slot, held);
  }

  void ask(Key key, ByteRange range, uint64_t held_bytes) {
    const uint64_t unheld = range.size() - std::min(held_bytes, range.size());
    for_each_chunk(range, [&](uint16_t index, ByteRange part, uint64_t /*start*/) {
      const Slot slot = find_or_add(key, index);
      chunks_[slot].ask(part, static_cast<double>(std::min(unheld, part.size())), now_);
      chunks_[slot].run = run_of(range.size());
      refresh(slot);
    });
  }

  // A change of strategy costs O(n), so n/16 requests come between two of them.
  void follow_leader() {
    if (++since_change_ < shelf_.count() / 16) return;
    const size_t leader = trials_.leader(strategy_, in_swarm_);
    if (leader == strategy_) return;
    strategy_ = leader;
    since_change_ = 0;
    shelf_.adopt(kStrategies[leader]);
  }

  // While the history is over its limit, drops the least of the next few chunks that are not held.
  // A call does bounded work, and may leave some to the next.
  void forget() {
    constexpr size_t kLong = kHalfLives.size() - 2;
    for (int budget = 32 * kChunksPerRequest;
         chunks_.size() - shelf_.count() > ghost_limit_ && budget > 0;) {
      Heap::Node least{std::numeric_limits<double>::infinity()};
      for (int seen = 0, steps = 0; seen < 8 && steps < 64; ++steps, --budget) {
        hand_ = hand_ + 1 < chunks_.end_slot() ? hand_ + 1 : 0;
        const Chunk& chunk = chunks_[hand_];
        if (chunk.last == 0 || shelf_.held(hand_) > 0) continue;  // unused, or held
        ++seen;
        const double worth = std::log2(chunk.count(kLong)) + chunk.last / kHalfLives[kLong];
        least = std::min(least, {chunk.distinct == 0 ? 0 : worth, 0, hand_});
      }
      if (least.slot == kNoSlot) return;
      chunks_.erase(least.slot);
    }
  }

  uint64_t capacity_;
  size_t ghost_limit_;
  Chunking chunking_;
  Slots<Chunk> chunks_;  // held or remembered
  Shelf shelf_;
  Trials trials_;
  size_t strategy_ = 0;
  size_t since_change_ = 0;  // requests
  double now_ = kTick;
  Slot arriving_ = kNoSlot;  // the chunk stored last
  Slot hand_ = 0;
  bool any_request_ = false;
  bool in_swarm_ = false;
  bool evicted_any_ = false;
  std::vector<Trials::Delivery> deliveries_;
};

}  // namespace

std::unique_ptr<Policy> make_adaptive(const Options& options) {
  return std::make_unique<Adaptive>(options);
}

}  // namespace tiercache::policy
