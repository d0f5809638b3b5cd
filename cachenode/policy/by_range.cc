// Range granularity: a policy for files is shown each stored range as a file of its own.
#include <map>

#include "cachenode/policy/catalog.h"
#include "cachenode/policy/room.h"

namespace tiercache::policy {
namespace {

class ByRange final : public Policy {
 public:
  ByRange(const Options& options, std::unique_ptr<Policy> inner)
      : room_(options.capacity), inner_(std::move(inner)) {}

  void requested(const Request& request) override {
    room_.requested(request.key, known_length(request));
    time_ = request.time;
    for (auto at = first_after(request.key, request.range.begin); within(at, request); ++at) {
      inner_->requested(part_of(request, at));
    }
  }

  void finished(const Request& request, uint64_t sent_bytes) override {
    const ByteRange sent{request.range.begin, request.range.begin + sent_bytes};
    for (auto at = first_after(request.key, request.range.begin); within(at, request); ++at) {
      const Request part = part_of(request, at);
      if (!at->second.growing) inner_->finished(part, part.range.intersect(sent).size());
      at->second.growing = false;
    }
  }

  uint64_t admit(Key key, uint64_t object_size, ByteRange missing) override {
    return room_.admit(key, object_size, missing);
  }

  void stored(Key key, uint64_t object_size, ByteRange range) override {
    room_.add(range.size());
    while (!range.empty()) {
      const auto at = extent_for(key, object_size, range);
      const ByteRange part = range.intersect(span(at));
      at->second.held += part.size();
      inner_->stored(id(at), object_size, part);
      range.begin = part.end;
    }
  }

  std::optional<Victim> victim(uint64_t excess) override {
    const auto chosen = inner_->victim(excess);
    if (!chosen) return std::nullopt;
    const auto at = ids_[ids_.find(chosen->key)].extent;
    if (at->second.growing) room_.confine(at->first.first);
    return Victim{at->first.first, span(at)};
  }

  void dropped(Key key, ByteRange range) override {
    for (auto at = first_after(key, range.begin); within(at, {key, 0, range});) {
      const ByteRange part = range.intersect(span(at));
      inner_->dropped(id(at), part);
      room_.remove(part.size());
      at->second.held -= part.size();
      if (at->second.held == 0) ids_.erase(ids_.find(id(at)));
      at = at->second.held == 0 ? extents_.erase(at) : std::next(at);
    }
  }

 private:
  struct Extent {
    uint64_t end = 0;
    uint64_t held = 0;    // less than its length after a part is dropped
    bool growing = true;  // its request is not over, so the next block extends it
  };
  using Extents = std::map<std::pair<Key, uint64_t>, Extent>;  // by object and start; disjoint
  using At = Extents::iterator;
  struct Id {
    Key key = 0;
    At extent;
  };

  static ByteRange span(At at) { return {at->first.second, at->second.end}; }
  static Key id(At at) { return part_key(at->first.first, at->first.second); }
  static Request part_of(const Request& request, At at) {
    const ByteRange part = request.range.intersect(span(at));
    return {id(at),         request.object_size, part, std::min(part.size(), at->second.held),
            request.client, request.time};
  }

  bool within(At at, const Request& request) const {
    return at != extents_.end() && at->first.first == request.key &&
           at->first.second < request.range.end;
  }

  // The first extent that ends after `offset`, or else the first of a later object.
  At first_after(Key key, uint64_t offset) {
    const auto at = extents_.upper_bound({key, offset});
    if (at == extents_.begin()) return at;
    const auto before = std::prev(at);
    return before->first.first == key && before->second.end > offset ? before : at;
  }

  // Finds, extends or makes the extent that holds the start of `range`.
  At extent_for(Key key, uint64_t object_size, ByteRange range) {
    const auto next = first_after(key, range.begin);
    if (within(next, {key, 0, range})) {
      if (span(next).contains(range.begin)) return next;
      range.end = span(next).begin;
    }
    if (next != extents_.begin()) {
      const auto before = std::prev(next);
      if (before->first.first == key && before->second.growing &&
          before->second.end == range.begin) {
        before->second.end = range.end;
        return before;
      }
    }
    const auto at = extents_.emplace_hint(next, std::pair(key, range.begin), Extent{range.end});
    ids_[ids_.insert(id(at))].extent = at;
    inner_->requested({id(at), object_size, range, 0, 0, time_});
    return at;
  }

  Room room_;
  std::unique_ptr<Policy> inner_;
  Extents extents_;
  Slots<Id> ids_;
  double time_ = 0;
};

}  // namespace

std::unique_ptr<Policy> by_range(const Options& options, std::unique_ptr<Policy> for_files) {
  return std::make_unique<ByRange>(options, std::move(for_files));
}

}  // namespace tiercache::policy
