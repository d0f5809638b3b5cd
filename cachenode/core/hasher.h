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

// It gives way to all other work on its CPU, for up to five seconds an object.
//
// An object whose content is already held under another name is dropped for that copy. One that
// does not match the digest claimed for it is dropped as damaged. Thread-safe.
class Hasher {
 public:
  Hasher(store::Store& store, Names& names, Accounting& accounting);
  ~Hasher();

  // Queues the variant's object if it is complete, shareable and not yet hashed. When the queue is
  // full it waits for the next offer, which comes with the object's next hit.
  void offer(const std::string& name, const Variant& variant);
  // Someone is waiting for a digest, so for a moment it does not give way.
  void hurry();
  // Whether nothing is queued or being hashed.
  bool idle() const;
  bool has_queued(store::ObjectId object) const;

 private:
  using Clock = std::chrono::steady_clock;
  struct Job {
    std::string name;
    Variant variant;
    Clock::time_point offered;
  };

  void run();
  std::optional<std::string> digest_of(const Job& job);
  void give_way(const Job& job);
  void publish(const Job& job, const std::string& digest);

  store::Store& store_;
  Names& names_;
  Accounting& accounting_;
  mutable std::mutex mutex_;
  std::condition_variable wake_;
  std::deque<Job> jobs_;
  absl::flat_hash_set<store::ObjectId> queued_;  // those of jobs_, and the one being hashed
  Clock::time_point hurried_;
  std::atomic<bool> stopping_{false};
  std::thread thread_;
};

}  // namespace tiercache
