// Byte ranges of immutable objects, in RAM and on disk, within fixed bounds.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "cachenode/policy/policy.h"
#include "cachenode/store/bytes.h"
#include "cachenode/store/object.h"
#include "common/result.h"
#include "common/units.h"

namespace tiercache::store {

inline constexpr uint64_t kMinCapacity = 8 * kMiB;
inline constexpr uint64_t kMinMemory = 8 * kMiB;

// Thread-safe. No call touches the disk unless it says that it blocks. What is written is readable
// at once, and survives a kill about a second later. A failing disk costs bytes, never errors: the
// store may lose any range at any time, but never returns a wrong byte.
class Store {
 public:
  struct Options {
    std::string directory;
    uint64_t capacity = 0;  // bounds the disk use
    uint64_t memory = 0;    // bounds the store's own memory together with every Buffer
    std::string policy;
    policy::Granularity granularity = policy::Granularity::kFile;
  };
  struct Stats {
    uint64_t capacity_bytes = 0;
    uint64_t data_limit_bytes = 0;  // the part of the capacity that the policy fills
    uint64_t live_bytes = 0;
    uint64_t disk_bytes = 0;
    uint64_t index_memory_bytes = 0;
    uint64_t objects = 0;
    uint64_t admitted_bytes = 0;
    uint64_t refused_bytes = 0;
    uint64_t written_bytes = 0;
    uint64_t evicted_bytes = 0;
    uint64_t evictions = 0;
    uint64_t damaged_extents = 0;
    uint64_t write_errors = 0;
    uint64_t pinned_names = 0;
    uint64_t pinned_bytes = 0;
    uint64_t pin_limit_bytes = 0;
  };

  // Blocks. A database that is damaged beyond use is emptied, with an error in the log.
  static Result<std::unique_ptr<Store>> open(const Options& options);
  // Blocks until everything is written.
  ~Store();

  // `key` stands for the object in the policy's history, and should outlive it.
  ObjectPtr create(policy::Key key, std::optional<uint64_t> size);
  // Null if it has left the store.
  ObjectPtr find(ObjectId id) const;
  void set_size(Object& object, uint64_t size);
  void share(Object& object);
  // Removes it. Holders of a Lease can still read what it has.
  void retire(const ObjectPtr& object);

  // Pinned objects are admitted whole and never evicted. Their sizes add up to at most three
  // quarters of the capacity.

  // Pins the object until the result is gone. Null if it does not fit, or its size is unknown.
  std::shared_ptr<void> hold(const ObjectPtr& object);
  // From now on, across restarts too, whatever objects `name` has are pinned. False if too many
  // are.
  bool pin(const std::string& name);
  // Call whenever the objects of a name change. It does nothing unless that is pinned.
  void objects_changed(const std::string& name, const std::vector<ObjectId>& objects);
  // Returns how many names were pinned.
  uint64_t unpin(const std::string& name, bool is_prefix);

  // Keeps what the policy admits of the bytes not yet held. Hold a Lease while writing.
  void write(const ObjectPtr& object, uint64_t offset, const Bytes& bytes);
  // Writers should pause while this holds; soon after it, writes are discarded.
  bool congested() const;
  // Buffers outside the RAM tier have used up the memory, so their holders should let go.
  bool short_of_memory() const;

  // The bytes from `offset` to the end of their extent, if they are in RAM.
  Bytes peek(const Object& object, uint64_t offset);
  enum class Access {
    kInstant,  // only from RAM or the kernel's page cache, so it never waits for the disk
    kBlocking,
    kBackground,  // blocks, and does not count as a use that earns a place in RAM
  };
  // As peek(), but also from disk. Empty if the bytes are missing or were damaged.
  Bytes read(const Object& object, uint64_t offset, Access access = Access::kBlocking);

  // Tell the policy about a request and its end. They take no global lock.
  void requested(const policy::Request& request);
  void finished(const policy::Request& request, uint64_t sent_bytes);
  void replicas_changed(policy::Key key, ByteRange range, int change);

  // Small records, such as bindings. One that names `objects` disappears some time after the last
  // of them; one that names none stays until it is replaced. An empty `value` erases it.
  void put_record(std::string_view key, const std::vector<ObjectId>& objects,
                  std::string_view value);
  // "" if there is none. Without `may_block`, absent if the disk would have to be read.
  std::optional<std::string> record(std::string_view key, bool may_block) const;
  // Blocks. Visits the records under `prefix` in order, from `first` on, while it returns true.
  void scan_records(std::string_view prefix, std::string_view first,
                    const std::function<bool(std::string_view key, std::string_view value)>& visit);

  // Blocks until the records, the pins and the removals so far would survive a kill.
  void commit();
  // Blocks until everything written so far is on disk.
  void flush();
  Stats stats() const;
  // Whether this process has opened it empty, or emptied it, so lately.
  bool was_empty_within(Millis time) const;

 private:
  struct State;
  explicit Store(std::unique_ptr<State> state);

  std::unique_ptr<State> state_;
};

}  // namespace tiercache::store
