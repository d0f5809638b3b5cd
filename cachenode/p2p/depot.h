// What every protocol needs of the node: the store and its names, memory, workers and counters.
#pragma once

#include <array>
#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <string>

#include "cachenode/p2p/options.h"
#include "cachenode/p2p/scheduler.h"
#include "cachenode/store/store.h"
#include "common/name.h"

namespace tiercache {
class Names;
class NameEntry;
}  // namespace tiercache

namespace tiercache::p2p {

enum class Count : uint8_t {
  kVerifiedBytes,
  kFailedHashes,
  kParentBytes,
  kUploadedBytes,
  kBorrowedBytes,
  kUnverifiedBytesServed,
  kUnkeptBytes,
  kMissedDeadlines,
  kTorrentsLearned,
  kExcludedConnections,
  kPieceLengthsInferred,
  kPieceLengthsCorrected,
  kFilesPublished,
  kCount,
};

// A part of the node's memory. Thread-safe.
class Allowance {
 public:
  // Gives its bytes back when the last copy is gone.
  using Share = std::shared_ptr<void>;

  // The store sees Buffers by itself, and is told of other memory so that it makes room.
  enum class Held { kInBuffers, kElsewhere };

  Allowance(uint64_t limit, Held held) : limit_(limit), held_(held) {}
  // Null if that much is not left.
  Share take(uint64_t bytes);
  uint64_t limit() const { return limit_; }

 private:
  const uint64_t limit_;
  const Held held_;
  std::atomic<uint64_t> used_{0};
};

// Which torrents the operator lets the node cache. Thread-safe.
class Roster {
 public:
  void set(const Options& options);
  bool denies(const InfoHash& infohash) const;
  bool admits(const InfoHash& infohash) const;

 private:
  mutable std::mutex mutex_;
  std::set<InfoHash> allowed_;
  std::set<InfoHash> denied_;
};

// The digests of a whole file, raw.
struct FileDigests {
  std::string sha256;
  std::string sha1;
};

// Thread-safe. Unverified bytes go into recorded objects, which have no name, so that no front end
// and no other node can reach them.
class Depot {
 public:
  // Takes runs of bytes in order.
  using Sink = std::function<void(const Bytes&)>;
  // Feeds a sink; false if it could not give everything.
  using Source = std::function<bool(const Sink&)>;

  Depot(Options options, store::Store& store, Names& names, Scheduler& scheduler);

  void count(Count what, uint64_t amount = 1) { counts_[static_cast<size_t>(what)] += amount; }
  uint64_t counted(Count what) const { return counts_[static_cast<size_t>(what)]; }

  // These do not block.
  static store::ObjectPtr object_of(const NameEntry& name);
  static void bind(NameEntry& name, store::ObjectPtr object);
  // Retires the name's object too, unless other names share it.
  void unbind(NameEntry& name);
  // A new object that recorded(key) finds, with `note`, for as long as it lives.
  store::ObjectPtr create_recorded(const std::string& key, std::optional<uint64_t> size,
                                   std::string_view note = {});
  void forget(const std::string& key);
  // Tells the policy of a request for `range`.
  void note_request(const store::Object& object, ByteRange range, uint64_t client);

  // The rest block on the disk.
  std::shared_ptr<NameEntry> name(const std::string& content_id);
  store::ObjectPtr recorded(const std::string& key, std::string* note = nullptr);
  // What follows `prefix` in each key that starts so.
  std::vector<std::string> recorded_under(const std::string& prefix);
  bool read(const store::Object& object, ByteRange range, const Sink& sink);
  bool read(const store::Object& object, ByteRange range, char* out);
  // Gives the store a moment if it is behind.
  void write(const store::ObjectPtr& object, uint64_t offset, const Bytes& bytes);
  // Values too large for a record. The policy may evict them like anything else.
  store::ObjectPtr keep(const std::string& key, std::string_view value);
  std::optional<std::string> kept(const std::string& key);

  static std::optional<FileDigests> digest(const Source& source);
  // The whole file with these digests, if the node has it.
  store::ObjectPtr twin(const FileDigests& digests);
  // Names `object` by its digests, and lets torrents find it by its size.
  void publish(const store::ObjectPtr& object, const FileDigests& digests);

  const Options options;  // as they were at the start
  Roster roster;
  store::Store& store;
  Scheduler& scheduler;
  Allowance blocks;    // that wait for the rest of their piece, or for its hash
  Allowance uploads;   // of pieces that the store declined, on their way to a parent
  Allowance metadata;  // of torrents

 private:
  Names& names_;
  std::array<std::atomic<uint64_t>, static_cast<size_t>(Count::kCount)> counts_{};
};

// Reads an object for one session without blocking, an extent at a time.
class Cursor {
 public:
  Cursor(Depot& depot, Link& link) : depot_(depot), link_(link) {}

  // Some bytes from the start of `range`. Empty if they are lost; absent while the disk is read,
  // after which the session is woken.
  std::optional<Bytes> read(const store::ObjectPtr& object, ByteRange range);
  // Lets go of the extent.
  void rest();

 private:
  Depot& depot_;
  Link& link_;
  store::ObjectId object_ = 0;
  uint64_t offset_ = 0;
  Bytes bytes_;
  std::shared_ptr<Later<Bytes>> reading_;
};

}  // namespace tiercache::p2p
