// The purges that this node has carried out, kept so that neighbours can catch up.
#pragma once

#include <map>
#include <memory>
#include <vector>

#include "cachenode/core/model.h"
#include "cachenode/store/store.h"
#include "tiercache/v1/admin.pb.h"

namespace tiercache::admin {

// Used on one thread. It holds those of the last 30 days, as far as its limits allow.
class Journal {
 public:
  struct Entry {
    v1::PurgeState state;  // without its age
    Time issued;
    size_t saved_bytes = 0;
  };
  using EntryPtr = std::shared_ptr<Entry>;
  // What a merge has added to an entry.
  struct News {
    std::vector<std::string> aliases;
    bool all_content_ids = false;
    bool marks = false;

    bool names() const { return !aliases.empty() || all_content_ids; }
  };

  // Blocks, to read what an earlier run saved.
  explicit Journal(store::Store& store);

  EntryPtr find(uint64_t id) const;
  // An entry without aliases and marks.
  EntryPtr add(const v1::PurgeState& state);
  // Whether a purge is so old that it may have been here and dropped.
  bool may_have_dropped(const v1::PurgeState& state) const;
  // Whether all that is stored here has come since the purge was issued.
  bool predates_store(const v1::PurgeState& state) const;
  static News merge(Entry& entry, const v1::PurgeState& other, bool with_marks);
  // To the store, after its next commit.
  void save(Entry& entry);

  // For a Hello: hashes of the entries, and for a parent of their marks too.
  std::vector<uint64_t> known(bool with_marks) const;
  // The entries that would be news to the sender of `hello`.
  std::vector<EntryPtr> missing_from(const v1::LinkMessage::Hello& hello, bool with_marks) const;

 private:
  void trim();

  store::Store& store_;
  const uint64_t most_bytes_;
  std::map<uint64_t, EntryPtr> entries_;
  uint64_t bytes_ = 0;
  Time dropped_until_{};
};

}  // namespace tiercache::admin
