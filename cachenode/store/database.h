// The RocksDB database under the store: segments of range data, and an index of small records.
//
// Range data bypasses RocksDB's log and compaction, which would triple the disk use. Each segment
// is one ingested SST file, keyed by (segment, object, offset), and is deleted whole.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "cachenode/store/bytes.h"
#include "cachenode/store/object.h"
#include "common/result.h"

namespace tiercache::store {

// Big-endian, so that keys sort as their numbers do.
void append_number(std::string& out, uint64_t number);
// Consumes a number from the front of `in`; 0 if `in` is too short.
uint64_t take_number(std::string_view& in);

struct Extent {
  ObjectId object = 0;
  uint64_t offset = 0;
  Bytes bytes;

  ByteRange range() const { return {offset, offset + bytes.size()}; }
};

// Calls block on the disk unless they say otherwise. Any thread may read, put() and erase(); one at
// a time may call what writes to the disk.
class Database {
 public:
  struct Options {
    uint64_t capacity = 0;  // scales the logs and write buffers, which count as disk
    uint64_t cache_bytes = 0;
  };
  // Tells compaction whether an index record is garbage. Called on RocksDB's threads.
  using GarbageTest = std::function<bool(std::string_view key, std::string_view value)>;
  using Visitor = std::function<bool(std::string_view key, std::string_view value)>;

  // Files that are damaged beyond use are deleted, and a disk that takes no writes is only read;
  // both with an error in the log. Fails only if the operator must act, as Directory::claim does.
  static Result<std::unique_ptr<Database>> open(const std::string& directory,
                                                const Options& options);
  ~Database();

  // False from a write that the disk refused until heal() succeeds. It never blocks.
  bool writable() const;
  // Takes up writing again if the disk allows, and rebuilds a damaged index. If the files turn out
  // to be beyond use, it calls `on_emptied` and deletes them. Cheap while all is well.
  Status heal(const std::function<void()>& on_emptied);

  // `extents` are sorted by object and offset. Returns the size of the file.
  Result<uint64_t> write_segment(SegmentId segment, std::span<const Extent> extents);
  void delete_segment(SegmentId segment);
  // The size of each segment's file.
  std::map<SegmentId, uint64_t> segments() const;
  // Verifies the extent's checksum. Without `may_block`, fails unless the kernel has it cached.
  Result<Bytes> read_extent(SegmentId segment, ObjectId object, uint64_t offset,
                            bool may_block) const;

  // These two never block. They are visible at once, and survive a kill after commit().
  void put(std::string key, std::string value);
  void erase(std::string key);
  Status commit();

  // "" if there is no such record or it is damaged. Without `may_block`, absent if the disk would
  // have to be read.
  std::optional<std::string> get(const std::string& key, bool may_block) const;
  // Visits the committed records that start with `prefix`, from `first` on, while it returns true.
  // Damaged ones are left out.
  Status scan(const std::string& prefix, const std::string& first, const Visitor& visit) const;

  // Call once.
  void collect_garbage_with(GarbageTest test);
  void compact_index();
  // The disk use of everything but segments.
  uint64_t index_bytes() const;

 private:
  struct State;
  explicit Database(std::unique_ptr<State> state);

  std::unique_ptr<State> state_;
};

}  // namespace tiercache::store
