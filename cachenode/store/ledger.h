// What the store holds, and what it gives up: objects, their runs, and the replacement policy.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <array>
#include <deque>
#include <memory>
#include <mutex>
#include <vector>

#include "cachenode/policy/policy.h"
#include "cachenode/store/database.h"
#include "cachenode/store/object.h"
#include "cachenode/store/ram_tier.h"

namespace tiercache::store {

// Thread-safe, under one lock that hits never take; no call but load() touches the disk.
//
// Invariants: the policy knows exactly the runs of the objects that are neither retired nor pinned;
// an unwritten extent is pinned in the RAM tier; live_by_segment_ sums the runs in each segment.
class Ledger {
 public:
  struct Limits {
    uint64_t data_bytes = 0;     // the policy's capacity
    uint64_t disk_bytes = 0;     // for data and its index records together
    uint64_t memory_bytes = 0;   // for this ledger and the policy
    uint64_t empty_objects = 0;  // bindings without bytes
    uint64_t pinned_bytes = 0;
  };
  struct Totals {
    uint64_t objects = 0;
    uint64_t live_bytes = 0;
    uint64_t memory_bytes = 0;
    uint64_t admitted_bytes = 0;
    uint64_t refused_bytes = 0;
    uint64_t evicted_bytes = 0;
    uint64_t evictions = 0;
    uint64_t pinned_bytes = 0;  // the whole sizes of the pinned objects
  };
  // An extent on disk that is still wanted.
  struct Survivor {
    ObjectId object = 0;
    Run extent;
    uint8_t hits = 0;
    bool pinned = false;
  };

  // About what an object's records take in the index.
  static constexpr uint64_t kIndexBytesPerObject = 320;

  Ledger(Database& database, RamTier& ram, std::unique_ptr<policy::Policy> policy, Limits limits);

  // At start: load(), then restore() for each run on disk, oldest first, then finish_loading().
  Status load();
  void restore(ObjectId id, Run run);
  void finish_loading();

  ObjectPtr create(policy::Key key, std::optional<uint64_t> size);
  ObjectPtr find(ObjectId id) const;
  void set_size(Object& object, uint64_t size);
  void share(Object& object);
  void retire(const ObjectPtr& object);
  // Pins are counted. False if its size is unknown, or beyond the limit.
  bool pin(Object& object);
  void unpin(Object& object);
  void retire_all();

  // Offers bytes of one block to the policy, and queues what it admits for the disk.
  void write(const ObjectPtr& object, uint64_t offset, const Bytes& bytes);
  // Forgets an extent if it is still where `extent` says, and returns whether it was.
  bool lose(ObjectId id, const Run& extent);

  // Queues a request for the policy, or its end if `sent_bytes` is given. Takes no global lock.
  void note(const policy::Request& request, std::optional<uint64_t> sent_bytes);
  void replicas_changed(policy::Key key, ByteRange range, int change);

  // For the segment log: the oldest unwritten extents, about `bytes` of them, sorted.
  std::vector<Extent> take_unwritten(uint64_t bytes);
  uint64_t unwritten_bytes() const { return unwritten_bytes_; }
  // Records that those of `extents` which were in `from` are now in `to`.
  void moved(std::span<const Extent> extents, SegmentId from, SegmentId to);
  // Appends the extents of `run` that are still held there.
  void find_survivors(ObjectId id, const Run& run, std::vector<Survivor>& survivors) const;
  absl::flat_hash_map<SegmentId, uint64_t> live_by_segment() const;

  // Feeds the policy its queued requests, and frees what nobody uses any more.
  void tidy();
  std::string history() const;
  Totals totals() const;

 private:
  struct Note {
    policy::Request request;
    std::optional<uint64_t> sent_bytes;
  };
  struct alignas(64) NoteQueue {
    std::mutex mutex;
    std::vector<Note> notes;
  };

  // These need the lock.
  Object* lookup(ObjectId id) const;
  void save(const Object& object);
  void add(Object& object, Run run);
  void leave_segment(const Run& run);
  uint64_t drop(Object& object, ByteRange range);
  void evict(Object& object, ByteRange range);
  void retire_locked(Object& object);
  void forget(Object& object);
  uint64_t memory_bytes() const;
  uint64_t excess() const;
  void evict_to_fit();
  void deliver_notes();

  Database& database_;
  RamTier& ram_;
  const Limits limits_;
  std::array<NoteQueue, 16> note_queues_;
  std::atomic<uint64_t> unwritten_bytes_{0};

  mutable std::mutex mutex_;
  std::unique_ptr<policy::Policy> policy_;
  absl::flat_hash_map<ObjectId, ObjectPtr> objects_;
  absl::flat_hash_map<policy::Key, Object*> by_key_;  // those not retired
  absl::flat_hash_map<SegmentId, uint64_t> live_by_segment_;
  std::deque<Extent> unwritten_;
  std::deque<ObjectId> maybe_empty_;  // oldest first
  std::vector<ObjectId> retiring_;    // retired, but in use
  ObjectId next_id_;
  uint64_t runs_ = 0;
  Totals totals_;
};

}  // namespace tiercache::store
