// Lets transfers from upstream begin only as the memory allows.
#pragma once

#include <atomic>
#include <list>
#include <mutex>

#include "cachenode/core/async.h"
#include "common/result.h"
#include "common/units.h"

namespace tiercache {

struct Core;

// Thread-safe. First come, first served. While anyone waits, fills that are ahead of slow readers
// take turns: see fill.cc.
class Admission {
 public:
  static constexpr Millis kPatience{20'000};
  // A reply that breaks off is worse than one that is refused.
  static constexpr Millis kPatienceMidway{80'000};

  explicit Admission(Core& core) : core_(core) {}

  // Fails with kOverloaded. Begin the transfer before suspending again.
  Task<Status> wait(Millis patience = kPatience);
  // Room may have been made. Without this call it is noticed a little later.
  void advance();
  bool crowded() const { return length_ > 0; }

 private:
  bool has_room() const;

  Core& core_;
  std::atomic<size_t> length_{0};
  std::mutex mutex_;
  std::list<Wakeup> waiting_;
};

}  // namespace tiercache
