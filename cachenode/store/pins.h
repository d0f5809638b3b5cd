// The names whose objects are exempt from eviction.
#pragma once

#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "cachenode/store/ledger.h"

namespace tiercache::store {

// Thread-safe. A name stays pinned while it has no object, or one that does not fit. Store
// explains each call.
class Pins {
 public:
  // `most_bytes` bounds the memory for names, and their records in the index.
  Pins(Database& database, Ledger& ledger, uint64_t most_bytes)
      : database_(database), ledger_(ledger), most_bytes_(most_bytes) {}

  // Blocks. Call before the ledger evicts anything.
  Status load();
  bool add(const std::string& name);
  void follow(const std::string& name, const std::vector<ObjectId>& objects);
  uint64_t remove(const std::string& name, bool is_prefix);
  size_t count() const { return count_; }

 private:
  // It needs the lock, and returns whether all of them fit.
  bool hold(std::vector<ObjectPtr>& held, const std::vector<ObjectId>& objects);

  Database& database_;
  Ledger& ledger_;
  const uint64_t most_bytes_;
  std::atomic<size_t> count_{0};
  std::mutex mutex_;  // taken before the ledger's
  std::map<std::string, std::vector<ObjectPtr>> names_;
  uint64_t bytes_ = 0;
};

}  // namespace tiercache::store
