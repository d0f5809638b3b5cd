#include "placement/simulate/cache.h"

#include <stdexcept>

#include "cachenode/policy/slots.h"

namespace tiercache::simulate {

// The ranges held of each object. Most are held from their start, which takes no RangeSet.
class Cache::Holdings {
 public:
  struct Object {
    uint64_t key = 0;
    uint64_t size = 0;
    uint64_t prefix = 0;
    std::unique_ptr<RangeSet> scattered;  // replaces `prefix`

    uint64_t count(ByteRange range) const {
      return scattered ? scattered->count(range) : range.intersect({0, prefix}).size();
    }
    RangeSet& scatter() {
      if (!scattered) {
        scattered = std::make_unique<RangeSet>();
        scattered->add({0, prefix});
      }
      return *scattered;
    }
  };

  const Object* find(uint64_t key) const {
    const policy::Slot slot = objects_.find(key);
    return slot == policy::kNoSlot ? nullptr : &objects_[slot];
  }

  void prefetch(uint64_t key) const {
    objects_.prefetch(key);
    objects_.prefetch_entry(likely_victim_);
  }
  void expect_victim(uint64_t key) { objects_.prefetch(likely_victim_ = key); }

  static void find_gaps(const Object* object, ByteRange range, std::vector<ByteRange>& gaps) {
    gaps.clear();
    if (object == nullptr || !object->scattered) {
      if (object != nullptr) range.begin = std::max(range.begin, object->prefix);
      if (!range.empty()) gaps.push_back(range);
      return;
    }
    while (const auto gap = object->scattered->first_gap(range)) {
      gaps.push_back(*gap);
      range.begin = gap->end;
    }
  }

  void add(uint64_t key, uint64_t size, ByteRange range) {
    Object& object = objects_[objects_.find_or_insert(key)];
    object.size = size;
    if (!object.scattered && range.begin == object.prefix) {
      object.prefix = range.end;
    } else {
      object.scatter().add(range);
    }
  }

  // Lists in `removed` what was held of `range`.
  void remove(uint64_t key, ByteRange range, std::vector<ByteRange>& removed) {
    removed.clear();
    const policy::Slot slot = objects_.find(key);
    if (slot == policy::kNoSlot) return;
    Object& object = objects_[slot];
    if (!object.scattered && range.end >= object.prefix) {
      if (range.begin < object.prefix) removed.push_back({range.begin, object.prefix});
      object.prefix = std::min(object.prefix, range.begin);
      if (object.prefix == 0) objects_.erase(slot);
      return;
    }
    const std::vector<ByteRange>& held = object.scatter().ranges();
    auto part = std::partition_point(held.begin(), held.end(),
                                     [&](ByteRange other) { return other.end <= range.begin; });
    for (; part != held.end() && part->begin < range.end; ++part) {
      removed.push_back(part->intersect(range));
    }
    object.scattered->remove(range);
    if (object.scattered->empty()) objects_.erase(slot);
  }

 private:
  policy::Slots<Object> objects_;
  uint64_t likely_victim_ = 0;
};

Counts& Counts::operator+=(const Counts& other) {
  requests += other.requests;
  misses += other.misses;
  bytes += other.bytes;
  missed_bytes += other.missed_bytes;
  fetched_bytes += other.fetched_bytes;
  written_bytes += other.written_bytes;
  return *this;
}

Cache::Cache(uint64_t capacity, std::unique_ptr<policy::Policy> policy, Behaviour behaviour)
    : capacity_(capacity),
      policy_(std::move(policy)),
      behaviour_(behaviour),
      holdings_(std::make_unique<Holdings>()) {}
Cache::Cache(Cache&&) noexcept = default;
Cache& Cache::operator=(Cache&&) noexcept = default;
Cache::~Cache() = default;

uint64_t Cache::serve(const trace::Request& request, std::vector<trace::Request>* upstream) {
  uint64_t size = request.object_size;
  const Holdings::Object* object = holdings_->find(request.key);
  if (object != nullptr && object->size != size) {
    if (request.size_is_guess) {
      size = std::max(size, object->size);
    } else {
      drop(request.key, kEverything);  // a new version
      object = nullptr;
    }
  }
  const uint64_t held = object == nullptr ? 0 : object->count(request.range);
  const bool usable =
      held == request.range.size() || (held > 0 && behaviour_.hits == Hits::kPartial);
  const uint64_t served = usable ? object->count(request.sent_range()) : 0;
  const ByteRange wanted =
      behaviour_.aborts == Aborts::kIgnore ? request.range : request.sent_range();
  Holdings::find_gaps(object, wanted, gaps_);

  const auto fetch = [&](ByteRange range) {
    counts_.fetched_bytes += range.size();
    if (upstream == nullptr || range.empty()) return;
    trace::Request& forwarded = upstream->emplace_back(request);
    forwarded.range = range;
    forwarded.sent = range.size();
  };
  if (!usable) fetch(wanted);

  const policy::Request told{request.key,       size,           request.range,
                             usable ? held : 0, request.client, request.time};
  policy_->requested(told);
  for (const ByteRange gap : gaps_) {
    if (usable) fetch(gap);
    fill(request.key, size, gap);
  }
  policy_->finished(told, request.sent);

  ++counts_.requests;
  counts_.misses += !usable || served < request.sent ? 1 : 0;
  counts_.bytes += request.sent;
  counts_.missed_bytes += request.sent - served;
  return served;
}

void Cache::prefetch(uint64_t key) const {
  holdings_->prefetch(key);
  policy_->prefetch(key);
}

void Cache::fill(uint64_t key, uint64_t object_size, ByteRange gap) {
  while (!gap.empty()) {
    const uint64_t admitted = std::min(policy_->admit(key, object_size, gap), gap.size());
    if (admitted == 0) return;
    const ByteRange range{gap.begin, gap.begin + admitted};
    holdings_->add(key, object_size, range);
    policy_->stored(key, object_size, range);
    used_ += admitted;
    counts_.written_bytes += admitted;
    while (used_ > capacity_) {
      const auto victim = policy_->victim(used_ - capacity_);
      if (victim) holdings_->expect_victim(victim->likely_next);
      if (!victim || drop(victim->key, victim->range) == 0) {
        throw std::logic_error("the policy chose a victim that is not held");
      }
    }
    gap.begin = range.end;
  }
}

uint64_t Cache::drop(uint64_t key, ByteRange range) {
  holdings_->remove(key, range, dropped_);
  uint64_t bytes = 0;
  for (const ByteRange part : dropped_) {
    policy_->dropped(key, part);
    bytes += part.size();
  }
  used_ -= bytes;
  return bytes;
}

}  // namespace tiercache::simulate
