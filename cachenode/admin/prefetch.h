// Brings a file into the store without sending it anywhere.
#pragma once

#include "cachenode/core/cache.h"
#include "cachenode/core/pacer.h"
#include "tiercache/v1/admin.pb.h"

namespace tiercache::admin {

// Used on one loop. While it runs the object is exempt from eviction, and from the policy's say on
// what is admitted, if there is room among the pins.
class Prefetch {
 public:
  Prefetch(Cache& cache, v1::PrefetchRequest order) : cache_(cache), order_(std::move(order)) {}

  // A pin is made only if this succeeds.
  Task<Status> run();
  const v1::PrefetchProgress& progress() const { return progress_; }
  // run() then fails as soon as it has upstream's next word.
  void cancel();

 private:
  Task<Result<Reply>> open(bool refresh);
  Task<Status> fetch_gaps(Reply& reply);
  Error no_room_for(uint64_t size) const;
  Task<Status> pin(NameRef entry);

  Cache& cache_;
  const v1::PrefetchRequest order_;
  Request request_;
  Pacer pacer_;
  v1::PrefetchProgress progress_;
  const Wakeup interrupted_;
  bool cancelled_ = false;
};

}  // namespace tiercache::admin
