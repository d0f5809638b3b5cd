// Writes extents to disk as segments, and cleans segments to keep within the disk's limit.
#pragma once

#include <atomic>
#include <map>
#include <set>

#include "cachenode/store/database.h"
#include "cachenode/store/ledger.h"

namespace tiercache::store {

// Used by one thread; its counters may be read from any.
//
// Eviction leaves holes in segments. The cleaner takes the emptiest segment, copies its survivors
// and deletes it. Copying is paid for with credit earned by new writes, which bounds write
// amplification; without credit the least requested survivors are dropped instead. That is this
// design's weak spot: small objects that die in random order cost some hits.
class SegmentLog {
 public:
  struct Limits {
    uint64_t disk_bytes = 0;  // exceeded by at most one segment, while its survivors are copied
    uint64_t segment_bytes = 0;
  };

  SegmentLog(Database& database, Ledger& ledger, Limits limits)
      : database_(database), ledger_(ledger), limits_(limits) {}

  // Tells the ledger what is on disk, from the manifests alone, and clears up after a crash.
  Status load();
  // Writes one segment of unwritten extents. If that fails, the ledger loses them.
  Status write_next();
  // Deletes dead segments and merges small ones; when `idle`, also cleans a sparse one.
  Status tidy(bool idle);

  uint64_t disk_bytes() const { return segment_bytes_ + index_bytes_; }
  uint64_t written_bytes() const { return written_bytes_; }

 private:
  Result<SegmentId> append(std::span<const Extent> extents);
  void remove(SegmentId segment);
  void remove_dead();
  Status make_room(uint64_t bytes);
  // The segment that keeps the smallest share of the bytes that it was written with, and that
  // share.
  std::pair<SegmentId, double> emptiest(const std::set<SegmentId>& except = {}) const;
  std::vector<Ledger::Survivor> survivors_of(SegmentId segment) const;
  Status clean(const std::vector<SegmentId>& victims, uint64_t copy_limit);
  Status merge_smallest();

  Database& database_;
  Ledger& ledger_;
  const Limits limits_;
  std::map<SegmentId, uint64_t> file_sizes_;
  // Without the table's own overhead, which is no hole: a copy would have it too.
  std::map<SegmentId, uint64_t> data_sizes_;
  SegmentId next_segment_ = 1;
  uint64_t copy_credit_ = 0;
  uint64_t index_bytes_when_compacted_ = 0;
  std::atomic<uint64_t> segment_bytes_{0};
  std::atomic<uint64_t> index_bytes_{0};
  std::atomic<uint64_t> written_bytes_{0};
};

}  // namespace tiercache::store
