// The bookkeeping shared by the policies that evict whole files.
#pragma once

#include "cachenode/policy/policy.h"
#include "cachenode/policy/room.h"
#include "cachenode/policy/slots.h"

namespace tiercache::policy {

struct HeldFile {
  Key key = 0;
  uint64_t held = 0;
  uint64_t size = 0;  // 0 while unknown
};

// Tracks the held files, and leaves their order to `Order`, which derives from it and defines
//   void hit(Slot, const Request&)       a held file was requested
//   void grew(Slot, uint64_t bytes)      it is new if `bytes` is all that it holds
//   void shrank(Slot, uint64_t bytes)    it is about to be erased if it holds nothing
//   Slot choose(Slot spared)             the victim; `spared` only if there is no other
// Room is made for a file, so the file stored last is never the victim while there is another.
template <typename Order, typename Entry>
class WholeFiles : public Policy {
 public:
  explicit WholeFiles(const Options& options) : room_(options.capacity) {}

  void requested(const Request& request) override {
    room_.requested(request.key, request.object_size);
    arriving_ = kNoSlot;
    if (const Slot slot = files_.find(request.key); slot != kNoSlot) order().hit(slot, request);
  }

  uint64_t admit(Key key, uint64_t object_size, ByteRange missing) final {
    if (object_size > room_.capacity()) room_.confine(key);
    return room_.admit(key, object_size, missing);
  }

  void stored(Key key, uint64_t object_size, ByteRange range) final {
    if (range.empty()) return;
    arriving_ = files_.find_or_insert(key);
    files_[arriving_].held += range.size();
    files_[arriving_].size = object_size;
    room_.add(range.size());
    order().grew(arriving_, range.size());
  }

  std::optional<Victim> victim(uint64_t /*excess*/) final {
    if (files_.size() == 0) return std::nullopt;
    chosen_ = order().choose(arriving_);
    const Entry& file = files_[chosen_];
    if (file.held != file.size) room_.confine(file.key);
    const Slot next = order().likely_after(chosen_);
    if (next == kNoSlot) return Victim{file.key};
    files_.prefetch(files_[next].key);
    return Victim{file.key, kEverything, files_[next].key};
  }

  void dropped(Key key, ByteRange range) final {
    const bool as_chosen = chosen_ != kNoSlot && files_[chosen_].key == key;
    const Slot slot = as_chosen ? chosen_ : files_.find(key);
    chosen_ = kNoSlot;
    if (slot == kNoSlot) return;
    const uint64_t bytes = std::min(range.size(), files_[slot].held);
    files_[slot].held -= bytes;
    room_.remove(bytes);
    order().shrank(slot, bytes);
    if (files_[slot].held > 0) return;
    files_.erase(slot);
    if (arriving_ == slot) arriving_ = kNoSlot;
  }

  void prefetch(Key key) const final { files_.prefetch(key); }

  // `Order` may hide this with a guess at the victim after `slot`.
  Slot likely_after(Slot /*slot*/) const { return kNoSlot; }

 protected:
  Slots<Entry> files_;

 private:
  Order& order() { return static_cast<Order&>(*this); }

  Room room_;
  Slot arriving_ = kNoSlot;
  Slot chosen_ = kNoSlot;  // saves dropped() a look-up
};

}  // namespace tiercache::policy
