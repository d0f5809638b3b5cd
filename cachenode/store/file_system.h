// How RocksDB reaches the store's files.
#pragma once

namespace rocksdb {
class Env;
}

namespace tiercache::store {

// A segment is written under this name, and then ingested.
inline constexpr const char* kDraftFile = "/segment.draft";

// Differs from the default in two ways. It heeds PageCacheOnly. And it leaves segments to the
// kernel's write-back, since waiting for the disk would halve the speed of a fill; they survive a
// kill all the same, and one that a power cut tears fails its checksums.
rocksdb::Env& segment_environment();

// While it lives and is `active`, this thread's reads of tables fail rather than wait for the disk.
// That lets an event loop try a read itself, which is much cheaper than handing it to a thread.
class PageCacheOnly {
 public:
  explicit PageCacheOnly(bool active);
  PageCacheOnly(const PageCacheOnly&) = delete;
  PageCacheOnly& operator=(const PageCacheOnly&) = delete;
  ~PageCacheOnly();
};

}  // namespace tiercache::store
