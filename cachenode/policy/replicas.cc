// CRB and MRB: bytes ranked by how many peers have them, and equals by recency.
#include <map>

#include "cachenode/policy/catalog.h"
#include "cachenode/policy/room.h"

namespace tiercache::policy {
namespace {

constexpr size_t kBytesPerRun = 96;

// Objects are cut into runs of bytes that are alike in being held, in replicas and in recency. A
// run exists only if it is held or has replicas.
class ByReplicas final : public Policy {
 public:
  // `sign` is -1 to evict the commonest bytes first, and +1 the rarest.
  ByReplicas(const Options& options, int sign)
      : room_(options.capacity), sign_(sign), unheld_limit_(options.history_bytes / kBytesPerRun) {}

  void requested(const Request& request) override {
    room_.requested(request.key, known_length(request));
    ++tick_;
    if (request.held_bytes == 0) return;
    change(request.key, request.range, [&](Run& run) { run.used = run.held ? tick_ : 0; });
  }

  // What would be the next victim gets only free room.
  uint64_t admit(Key key, uint64_t object_size, ByteRange missing) override {
    int64_t replicas = 0;
    if (const auto at = first_after(key, missing.begin);
        at != runs_.end() && at->first.first == key) {
      const bool inside = at->first.second <= missing.begin;
      missing.end =
          std::min(missing.end, block_end((inside ? at->second.end : at->first.second) - 1));
      if (inside) replicas = at->second.replicas;
    }
    if (heap_.empty() || rank(replicas) >= heap_.lowest().rank)
      return room_.admit(key, object_size, missing);
    return std::min(missing.size(), room_.free());
  }

  void stored(Key key, uint64_t /*object_size*/, ByteRange range) override {
    room_.add(range.size());
    change(key, range, [&](Run& run) {
      run.held = true;
      run.used = tick_;
    });
  }

  std::optional<Victim> victim(uint64_t excess) override {
    if (heap_.empty()) return std::nullopt;
    const auto at = held_[heap_.lowest().slot];
    const auto [key, begin] = at->first;
    const uint64_t end = at->second.end;
    return Victim{key,
                  {std::max(begin, block_begin(end - std::clamp<uint64_t>(excess, 1, end))), end}};
  }

  void dropped(Key key, ByteRange range) override {
    room_.remove(range.size());
    change(key, range, [](Run& run) {
      run.held = false;
      run.used = 0;
    });
  }

  // Once the history is full, the counts of what is not held are forgotten as they change.
  void replicas_changed(Key key, ByteRange range, int delta) override {
    const bool full = runs_.size() - (held_.size() - free_slots_.size()) >= unheld_limit_;
    change(key, range, [&](Run& run) {
      run.replicas = full && !run.held ? 0 : std::max<int64_t>(0, run.replicas + delta);
    });
  }

 private:
  struct Run {
    uint64_t end = 0;
    int64_t replicas = 0;
    uint32_t used = 0;
    Slot slot = kNoSlot;  // while it is in the heap
    bool held = false;

    bool like(const Run& other) const {
      return replicas == other.replicas && used == other.used && held == other.held;
    }
  };
  using Runs = std::map<std::pair<Key, uint64_t>, Run>;  // by object and start
  using At = Runs::iterator;

  double rank(int64_t replicas) const { return static_cast<double>(sign_ * replicas); }

  // The first run that ends after `offset`, or else the first of a later object.
  At first_after(Key key, uint64_t offset) {
    const auto at = runs_.upper_bound({key, offset});
    if (at == runs_.begin()) return at;
    const auto before = std::prev(at);
    return before->first.first == key && before->second.end > offset ? before : at;
  }

  // Makes `offset` a boundary, and returns the first run from there on.
  At split(Key key, uint64_t offset) {
    const auto at = first_after(key, offset);
    if (at == runs_.end() || at->first >= std::pair(key, offset)) return at;
    const auto tail = runs_.emplace_hint(std::next(at), std::pair(key, offset), at->second);
    at->second.end = offset;
    tail->second.slot = kNoSlot;
    place(tail);
    return tail;
  }

  // Applies `edit` to every byte of `range`.
  template <typename Edit>
  void change(Key key, ByteRange range, Edit edit) {
    if (range.empty()) return;
    split(key, range.end);
    auto at = split(key, range.begin);
    while (!range.empty()) {
      if (at == runs_.end() || at->first != std::pair(key, range.begin)) {
        const bool before_another = at != runs_.end() && at->first < std::pair(key, range.end);
        at = runs_.emplace_hint(at, std::pair(key, range.begin),
                                Run{before_another ? at->first.second : range.end});
      }
      range.begin = at->second.end;
      edit(at->second);
      place(at);
      at = tidy(at);
    }
    if (at != runs_.end()) tidy(at);
  }

  // Erases a run that says nothing, or joins it to the one before. Returns the next.
  At tidy(At at) {
    if (!at->second.like({})) {
      if (at == runs_.begin()) return std::next(at);
      auto& [start, before] = *std::prev(at);
      if (std::pair(start.first, before.end) != at->first || !before.like(at->second))
        return std::next(at);
      before.end = at->second.end;
    }
    at->second.held = false;
    place(at);
    return runs_.erase(at);
  }

  void place(At at) {
    Run& run = at->second;
    if (!run.held) {
      if (run.slot == kNoSlot) return;
      heap_.remove(run.slot);
      return free_slots_.push_back(std::exchange(run.slot, kNoSlot));
    }
    if (run.slot == kNoSlot) {
      if (free_slots_.empty()) {
        free_slots_.push_back(static_cast<Slot>(held_.size()));
        held_.emplace_back();
      }
      run.slot = free_slots_.back();
      free_slots_.pop_back();
      held_[run.slot] = at;
    }
    heap_.set({rank(run.replicas), run.used, run.slot});
  }

  Room room_;
  int sign_;
  size_t unheld_limit_;
  Runs runs_;
  std::vector<At> held_;  // by slot
  std::vector<Slot> free_slots_;
  Heap heap_;
  uint32_t tick_ = 0;
};

}  // namespace

std::unique_ptr<Policy> make_crb(const Options& options) {
  return std::make_unique<ByReplicas>(options, -1);
}
std::unique_ptr<Policy> make_mrb(const Options& options) {
  return std::make_unique<ByReplicas>(options, +1);
}

}  // namespace tiercache::policy
