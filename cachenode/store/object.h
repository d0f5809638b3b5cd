// An immutable object, of which the store holds any set of byte ranges.
#pragma once

#include <absl/container/inlined_vector.h>

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "cachenode/policy/policy.h"
#include "common/range.h"

namespace tiercache::store {

using ObjectId = uint64_t;   // never reused, not even after a crash
using SegmentId = uint64_t;  // a file of the log
inline constexpr SegmentId kUnwritten = 0;

// Bytes of an object that lie in one segment. Cut at the block boundaries, a run gives its
// extents: the units that are written, checksummed, read and dropped.
struct Run {
  ByteRange range;
  SegmentId segment = kUnwritten;

  // The extent that holds `offset`.
  ByteRange extent_at(uint64_t offset) const {
    return range.intersect({block_begin(offset), block_end(offset)});
  }
  bool operator==(const Run&) const = default;
};

// Thread-safe. Only the store changes it.
//
// Invariant: runs are sorted and disjoint, and two are joined only at a block boundary, so that an
// extent keeps the bounds that it was written with.
class Object {
 public:
  Object(ObjectId id, policy::Key key, std::optional<uint64_t> size)
      : id_(id), key_(key), size_(size.value_or(kNoEnd)) {}

  // One that is not in any store: retired from the start, for bytes that only pass through.
  static std::shared_ptr<Object> unstored(std::optional<uint64_t> size) {
    auto object = std::make_shared<Object>(0, 0, size);
    object->retired_ = true;
    return object;
  }

  ObjectId id() const { return id_; }
  policy::Key key() const { return key_; }
  std::optional<uint64_t> size() const {
    const uint64_t size = size_;
    return size == kNoEnd ? std::nullopt : std::optional(size);
  }
  // It has left the store: it takes no more bytes, and those it has last only while it is in use.
  bool retired() const { return retired_; }
  // More than one name may be bound to it.
  bool shared() const { return shared_; }
  // It is exempt from eviction, and the policy does not know of its bytes.
  bool pinned() const { return pins_ > 0; }
  // What has been served of it less what has been fetched, since the store opened. It lags a
  // little.
  uint64_t saved() const { return std::max<int64_t>(balance_, 0); }

  uint64_t held(ByteRange range = kEverything) const;
  std::optional<ByteRange> first_gap(ByteRange range) const;
  bool complete() const { return size() && !first_gap({0, *size()}); }
  // The extent that holds `offset`.
  std::optional<Run> find(uint64_t offset) const;

 private:
  friend class Ledger;
  friend class Lease;
  using Runs = absl::InlinedVector<Run, 1>;

  // `run` overlaps nothing that is held.
  void insert(Run run);
  // Removes every extent that overlaps `range`, and returns them.
  std::vector<Run> remove(ByteRange range);
  // Gives a held extent another segment, without a moment in which it is missing.
  void move(Run extent);
  size_t run_count() const;

  // These need the lock.
  void insert_locked(Run run);
  std::vector<Run> remove_locked(ByteRange range);
  Runs::const_iterator first_ending_after(uint64_t offset) const;

  const ObjectId id_;
  const policy::Key key_;
  std::atomic<uint64_t> size_;
  std::atomic<int64_t> balance_{0};
  std::atomic<uint32_t> users_{0};
  std::atomic<uint32_t> pins_{0};
  std::atomic<bool> retired_{false};
  std::atomic<bool> shared_{false};
  uint8_t hits_ = 0;  // recent requests; guarded by the ledger's lock
  mutable std::mutex mutex_;
  Runs runs_;
};

using ObjectPtr = std::shared_ptr<Object>;

// Marks an object as being read or filled. It may still lose bytes to eviction.
class Lease {
 public:
  Lease() = default;
  explicit Lease(ObjectPtr object) : object_(std::move(object)) { ++object_->users_; }
  Lease(Lease&&) noexcept = default;
  Lease& operator=(Lease other) noexcept {
    object_.swap(other.object_);
    return *this;
  }
  ~Lease() {
    if (object_) --object_->users_;
  }

  const ObjectPtr& get() const { return object_; }
  Object& operator*() const { return *object_; }
  Object* operator->() const { return object_.get(); }

 private:
  ObjectPtr object_;
};

}  // namespace tiercache::store
