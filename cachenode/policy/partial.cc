// Proportional partial caching: an object earns its place in the cache a few segments at a time.
#include <array>

#include "cachenode/policy/catalog.h"
#include "cachenode/policy/room.h"
#include "common/units.h"

namespace tiercache::policy {
namespace {

// Between the peaks of P2P object sizes: audio, clips, episodes, CD films, larger films and DVDs.
constexpr std::array kClassLimits{20 * kMiB, 150 * kMiB, 500 * kMiB, kGiB, 3 * kGiB};

class Partial final : public Policy {
 public:
  explicit Partial(const Options& options)
      : room_(options.capacity), segment_(std::max<uint64_t>(options.segment_bytes, 1)) {}

  void requested(const Request& request) override {
    room_.requested(request.key, 0);
    arriving_ = kNoSlot;
    SizeClass& size_class = class_of(request.object_size);
    if (request.object_size > 0) {
      size_class.mean +=
          (static_cast<double>(request.object_size) - size_class.mean) / ++size_class.requests;
    }
    const Slot slot = objects_.find(request.key);
    if (slot == kNoSlot) return;
    Object& object = objects_[slot];
    object.served += static_cast<double>(request.held_bytes);
    place(slot);
    const double top = -highest_.lowest().rank;
    const double earned = top > 0 ? object.gamma() / top * size_class.mean : 0;
    object.allowance = std::max<uint64_t>(1, static_cast<uint64_t>(earned) / segment_) * segment_;
  }

  void finished(const Request& request, uint64_t sent_bytes) override {
    const Slot slot = sent_bytes < request.held_bytes ? objects_.find(request.key) : kNoSlot;
    if (slot == kNoSlot) return;
    double& served = objects_[slot].served;
    served = std::max(0.0, served - static_cast<double>(request.held_bytes - sent_bytes));
    place(slot);
  }

  uint64_t admit(Key key, uint64_t object_size, ByteRange missing) override {
    const Slot slot = objects_.find(key);
    const uint64_t held = slot == kNoSlot ? 0 : objects_[slot].bytes;
    return std::min({slot == kNoSlot ? segment_ : objects_[slot].allowance,
                     room_.capacity() - std::min(held, room_.capacity()),
                     room_.admit(key, object_size, missing)});
  }

  void stored(Key key, uint64_t /*object_size*/, ByteRange range) override {
    if (range.empty()) return;
    arriving_ = objects_.find_or_insert(key);
    Object& object = objects_[arriving_];
    if (object.bytes == 0) object.allowance = segment_;
    object.allowance -= std::min(object.allowance, range.size());
    object.bytes += object.held.add(range);
    room_.add(range.size());
    place(arriving_);
  }

  std::optional<Victim> victim(uint64_t excess) override {
    if (lowest_.empty()) return std::nullopt;
    const Object& object = objects_[lowest_.lowest_but(arriving_).slot];
    room_.confine(object.key);
    const ByteRange last = object.held.ranges().back();
    const uint64_t cut =
        (last.end - std::clamp<uint64_t>(excess, 1, last.size())) / segment_ * segment_;
    return Victim{object.key, {std::max(cut, last.begin), last.end}};
  }

  // Segments take their share of the bytes served with them, which leaves the object's rank alone.
  void dropped(Key key, ByteRange range) override {
    const Slot slot = objects_.find(key);
    if (slot == kNoSlot) return;
    Object& object = objects_[slot];
    const double gamma = object.gamma();
    const uint64_t bytes = object.held.remove(range);
    room_.remove(bytes);
    object.bytes -= bytes;
    object.served = gamma * static_cast<double>(object.bytes);
    if (object.bytes > 0) return;
    lowest_.remove(slot);
    highest_.remove(slot);
    objects_.erase(slot);
    if (arriving_ == slot) arriving_ = kNoSlot;
  }

 private:
  struct Object {
    Key key = 0;
    RangeSet held;
    uint64_t bytes = 0;
    uint64_t allowance = 0;  // what its latest request may still add
    double served = 0;

    double gamma() const { return served / static_cast<double>(bytes); }
  };
  struct SizeClass {
    double mean = 0;
    double requests = 0;
  };

  SizeClass& class_of(uint64_t size) {
    return classes_[std::upper_bound(kClassLimits.begin(), kClassLimits.end(), size) -
                    kClassLimits.begin()];
  }

  void place(Slot slot) {
    lowest_.set({objects_[slot].gamma(), ++tick_, slot});
    highest_.set({-objects_[slot].gamma(), 0, slot});
  }

  Room room_;
  uint64_t segment_;
  Slots<Object> objects_;
  Heap lowest_;
  Heap highest_;
  std::array<SizeClass, kClassLimits.size() + 1> classes_;
  Slot arriving_ = kNoSlot;
  uint32_t tick_ = 0;
};

}  // namespace

std::unique_ptr<Policy> make_partial(const Options& options) {
  return std::make_unique<Partial>(options);
}

}  // namespace tiercache::policy
