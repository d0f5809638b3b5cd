// Hashes complete objects, off the path to the client, and gives them their SHA-256 names.
#pragma once

#include <absl/container/flat_hash_set.h>

#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>

#include "cachenode/core/accounting.h"
#include "cachenode/core/names.h"

namespace tiercache {

// An object whose content is already held under another name is dropped for that copy. One that
// does not match the digest claimed for it is dropped as damaged. Thread-safe.
class Hasher {
 public:
  Hasher(store::Store& store, Names& names, Accounting& accounting);
  ~Hasher();

  // Queues the variant's object if it is complete, shareable and not yet hashed. When the queue is
  // full it waits for the next offer, which comes with the object's next hit.
  void offer(const std::string& name, const Variant& variant);
  // Whether nothing is queued or being hashed.
  bool idle() const;
  bool has_queued(store::ObjectId object) const;

 private:
  struct Job {
    std::string name;
    Variant variant;
  };

  void run();
  std::optional<std::string> digest_of(const store::Object& object);
  void publish(const Job& job, const std::string& digest);

  store::Store& store_;
  Names& names_;
  Accounting& accounting_;
  mutable std::mutex mutex_;
  std::condition_variable wake_;
  std::deque<Job> jobs_;
  absl::flat_hash_set<store::ObjectId> queued_;  // those of jobs_, and the one being hashed
  std::atomic<bool> stopping_{false};
  std::thread thread_;
};

}  // namespace tiercache
