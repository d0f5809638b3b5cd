// Reads the bytes of one reply, wherever they are: RAM, disk, or a fill.
#pragma once

#include <absl/container/inlined_vector.h>

#include <memory>

#include "cachenode/core/fill.h"
#include "common/hash.h"

namespace tiercache {

// Used by one coroutine. Ranges are read in rising order, but bytes may be read again.
//
// One reply has one version. If that version is lost mid-way, the reader moves to the current one
// only after showing that every byte it has returned is the same there; otherwise it fails.
class Reader {
 public:
  // `wanted` is the first range that will be read, and `follower` a fill that brings its first gap.
  Reader(Core& core, Subject subject, ByteRange wanted, std::unique_ptr<Follower> follower);
  Reader(const Reader&) = delete;
  Reader& operator=(const Reader&) = delete;
  ~Reader();

  // Some bytes from the start of `rest`, within one block. Empty at the end of an object whose size
  // was unknown. An error means that the reply must fail visibly.
  Task<Result<Chunk>> read(ByteRange rest);
  // As read(), but empty unless the bytes are in memory.
  Chunk peek(ByteRange rest);

  // Whether `range` could be read again without asking upstream.
  bool stored(ByteRange range) const { return !lease_->first_gap(range); }
  // What the fill that it follows has fetched for it so far, whether read or not.
  ByteRange brought() const { return follower_ ? follower_->brought() : ByteRange{0, 0}; }

  // It changes when the reader moves to another version.
  const BindingPtr& binding() const { return subject_.variant.binding; }
  // Null if the version is not stored.
  const NameRef& entry() const { return subject_.entry; }

 private:
  Task<Result<Chunk>> fetch(ByteRange rest);
  Chunk from_memory(uint64_t offset);
  Chunk attribute(Bytes bytes, uint64_t offset) const;
  Chunk deliver(Chunk chunk, ByteRange rest);
  Task<Status> switch_version(ByteRange rest);
  // Of those ranges of this reader's object; without `may_fetch`, from the store alone.
  Task<Status> checksum(const absl::InlinedVector<ByteRange, 1>& ranges, bool may_fetch,
                        RunningChecksum& sum);

  Core& core_;
  Subject subject_;
  store::Lease lease_;
  std::unique_ptr<Follower> follower_;
  std::optional<policy::Request> access_;
  absl::InlinedVector<ByteRange, 1> delivered_;
  // Of delivered_. Kept only if the object was incomplete, since a hit can read them again.
  std::optional<RunningChecksum> delivered_sum_;
  unsigned switches_left_;
};

}  // namespace tiercache
