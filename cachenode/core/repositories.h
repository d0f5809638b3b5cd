// Keeps a package repository's indexes and the files that they list in step.
//
// TTLs cannot do that: a client that gets a new index and an old file, or the reverse, sees a
// checksum mismatch. So an index is confirmed with the origin on every request, and when a top
// index changes, everything in its repository is confirmed once before it is served again.
#pragma once

#include <atomic>
#include <map>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>

#include "cachenode/core/model.h"
#include "cachenode/store/store.h"

namespace tiercache {

struct RepositoryIndex {
  std::string_view root;  // the URL prefix of what it lists
  bool top = false;       // clients start from it
};

// Recognises the indexes of apt, dnf, apk and conda, and lists of checksums, by their names.
std::optional<RepositoryIndex> repository_index(std::string_view name);

// Thread-safe.
class Repositories {
 public:
  // Blocks, to read what an earlier run noted.
  explicit Repositories(store::Store& store);

  // Call when `name` is bound to another version than before.
  void changed(std::string_view name);
  // The origin must have confirmed `name` since this time. Takes no lock unless a repository has
  // changed since the calling thread last asked.
  Time confirm_since(std::string_view name) const;

 private:
  using Changes = std::map<std::string, Time, std::less<>>;

  void publish(Changes changes);

  store::Store& store_;
  mutable std::mutex mutex_;
  std::shared_ptr<const Changes> changes_;
  std::atomic<const Changes*> current_{nullptr};
};

}  // namespace tiercache
