// How RocksDB reaches the store's files.
#pragma once

namespace rocksdb {
class Env;
}

namespace tiercache::store {

// A segment is written under this name, and then ingested.
inline constexpr const char* kDraftFile = "/segment.draft";

// The default, but for the two scopes below, and for reporting a table as damaged where RocksDB
// would abort or trust it.
rocksdb::Env& segment_environment();

// While it lives and is `active`, this thread's reads of tables fail rather than wait for the disk.
// That lets an event loop try a read itself, which is much cheaper than handing it to a thread.
// Each read must be one block, and its checksum is verified here in place of RocksDB: Debian's
// build of that lacks the vector instructions, and spends more on it than on the read.
class PageCacheOnly {
 public:
  explicit PageCacheOnly(bool active);
  PageCacheOnly(const PageCacheOnly&) = delete;
  PageCacheOnly& operator=(const PageCacheOnly&) = delete;
  ~PageCacheOnly();
};

// While it lives, what this thread writes is left to the kernel's write-back, so that adding and
// deleting segments does not go at the pace of the disk's flushes. It survives a kill all the same.
// A power cut may leave a segment torn, missing or unlisted, each of which is a miss.
class WithoutSyncs {
 public:
  WithoutSyncs();
  WithoutSyncs(const WithoutSyncs&) = delete;
  WithoutSyncs& operator=(const WithoutSyncs&) = delete;
  ~WithoutSyncs();
};

}  // namespace tiercache::store
