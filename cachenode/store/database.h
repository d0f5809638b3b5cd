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

// Thread-safe. Calls block on the disk unless they say otherwise.
class Database {
 public:
  struct Options {
    uint64_t capacity = 0;  // scales the logs and write buffers, which count as disk
    uint64_t cache_bytes = 0;
  };
  // Tells compaction whether an index record is garbage. Called on RocksDB's threads.
  using GarbageTest = std::function<bool(std::string_view key, std::string_view value)>;
  using Visitor = std::function<bool(std::string_view key, std::string_view value)>;

  // Fails with kDamaged if the files are unusable, and otherwise with kLocal.
  static Result<std::unique_ptr<Database>> open(const std::string& path, const Options& options);
  // Deletes the database's own files.
  static Status destroy(const std::string& path);
  ~Database();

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
  // Call from one thread at a time.
  Status commit();

  // "" if there is no such record or it is damaged. Without `may_block`, absent if the disk would
  // have to be read.
  std::optional<std::string> get(const std::string& key, bool may_block) const;
  // Visits the committed records that start with `prefix`, from `first` on, while it returns true.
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
