// One simulated cache, run by the daemon's own policy code.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "cachenode/policy/policy.h"
#include "placement/trace/request.h"

namespace tiercache::simulate {

enum class Hits {
  kPartial,  // whatever is held of a range is served, as the daemon does
  kFull,     // a range is served only if all of it is held
};
enum class Aborts {
  kHonour,  // a fill stops where its client does
  kIgnore,  // it goes on to the end of the range
};

struct Behaviour {
  Hits hits = Hits::kPartial;
  Aborts aborts = Aborts::kHonour;
};

struct Counts {
  uint64_t requests = 0;
  uint64_t misses = 0;         // requests not wholly served from the cache
  uint64_t bytes = 0;          // sent to clients
  uint64_t missed_bytes = 0;   // those of them that the cache did not have
  uint64_t fetched_bytes = 0;  // from upstream: more than were missed if aborts are ignored
  uint64_t written_bytes = 0;  // admitted to the cache

  Counts& operator+=(const Counts& other);
};

// Holds no data, only which ranges it would have, in memory that follows the objects held.
// Not thread-safe. To chain caches, serve what one puts in `upstream` from the next.
class Cache {
 public:
  // `policy` must have been made for `capacity`.
  Cache(uint64_t capacity, std::unique_ptr<policy::Policy> policy, Behaviour behaviour = {});
  Cache(Cache&&) noexcept;
  Cache& operator=(Cache&&) noexcept;
  ~Cache();

  // Returns the bytes served from the cache, and appends to `upstream` a request for each gap.
  // `request` must be a kGet, and must not be an element of `upstream`.
  uint64_t serve(const trace::Request& request, std::vector<trace::Request>* upstream = nullptr);

  // A hint that a request for `key` is about to come.
  void prefetch(uint64_t key) const;

  const Counts& counts() const { return counts_; }
  // Ends a warm-up.
  void reset_counts() { counts_ = {}; }
  policy::Policy& policy() { return *policy_; }

 private:
  class Holdings;

  void fill(uint64_t key, uint64_t object_size, ByteRange gap);
  uint64_t drop(uint64_t key, ByteRange range);

  uint64_t capacity_;
  uint64_t used_ = 0;
  std::unique_ptr<policy::Policy> policy_;
  Behaviour behaviour_;
  Counts counts_;
  std::unique_ptr<Holdings> holdings_;
  std::vector<ByteRange> gaps_;
  std::vector<ByteRange> dropped_;
};

}  // namespace tiercache::simulate
