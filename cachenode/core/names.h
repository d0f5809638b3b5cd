// The bindings of names: kept in the store's index, with those in use cached in memory.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <array>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>

#include "cachenode/core/async.h"
#include "cachenode/core/model.h"
#include "cachenode/store/store.h"

namespace tiercache {

struct Variant {
  BindingPtr binding;
  store::ObjectPtr object;
  bool hashed = false;  // by this node

  explicit operator bool() const { return binding != nullptr; }
};

// Requests that wait for one of them to hear from upstream.
struct Resolution {
  std::vector<Wakeup> waiters;
  std::optional<Error> failure;  // set before the waiters wake, if upstream was down
};

// One name. Thread-safe; every change also goes to the index.
//
// A variant that is replaced or removed takes its object out of the store, unless that is shared
// or the name is a content ID, which only borrows its object.
class NameEntry {
 public:
  NameEntry(store::Store& store, std::string name, std::string_view record);

  const std::string& name() const { return name_; }
  // The newest variant that suits a request with these headers.
  Variant select(const Headers& headers, bool follow_redirects) const;
  // The newest variant, whatever it was asked with.
  Variant newest() const;
  std::vector<Variant> variants() const;

  // Binds in place of the variants that the same request would select. Without an `object` it
  // keeps theirs if the content is the same, and else creates one. Nothing happens, and the result
  // is empty, if the name was invalidated since `generation`.
  Variant bind(Binding binding, store::ObjectPtr object, uint64_t generation);
  // Replaces the variant that has `object` by what `change` makes of it.
  void update(const store::Object& object, const std::function<void(Variant&)>& change);
  void unbind(const store::Object& object);
  // Removes every variant, and keeps answers that are under way from being bound.
  void invalidate();
  // The same, but it returns the variants and leaves their objects in the store.
  std::vector<Variant> release();
  // See Store::pin().
  bool pin();
  uint64_t generation() const { return generation_; }

  // After an answer that could not be shared, requests like it do not wait for each other for a
  // while. Otherwise a crowd that one tier has released would be gathered again by the next.
  void note_unshared(bool only_with_credentials);
  bool worth_waiting(bool with_credentials) const;

  // Joins the resolution in progress and returns it, or else starts one and returns null; the
  // caller must then call finish_resolution().
  std::shared_ptr<const Resolution> join_or_lead(const Wakeup& wakeup);
  void finish_resolution(std::optional<Error> failure);

 private:
  friend class Names;

  // These need the lock.
  template <typename Predicate>
  void remove_variants(Predicate predicate, const store::ObjectPtr& keep = nullptr);
  void save();

  store::Store& store_;
  const std::string name_;
  std::atomic<uint64_t> generation_{0};
  std::atomic<size_t> record_size_;
  size_t charged_ = 0;  // guarded by the shard's lock, as is the next
  bool referenced_ = false;
  mutable std::mutex mutex_;
  std::vector<Variant> variants_;  // newest first
  std::shared_ptr<Resolution> resolution_;
  std::array<Time, 2> unshared_until_{};  // for requests without credentials, and with
};

// There is one entry for a name while anyone holds this.
using NameRef = std::shared_ptr<NameEntry>;

// Thread-safe and sharded. While requests are for more names than fit in `memory`, it borrows up to
// three times as much again from the buffers, and returns it when transfers need it.
class Names {
 public:
  Names(store::Store& store, DiskPool& disk, uint64_t memory)
      : store_(store), disk_(disk), shard_limit_(memory / kShards) {}

  // Null unless it is in memory.
  NameRef cached(std::string_view name);
  Task<NameRef> load(const std::string& name);
  NameRef load_blocking(const std::string& name);
  // Binds a name that is seldom asked for, without reading the disk or taking room in memory.
  void bind_unseen(const std::string& name, Binding binding, store::ObjectPtr object);

  // Those under `prefix` that are in use or were lately, in no order.
  std::vector<NameRef> in_memory(std::string_view prefix);
  // Call when a content ID is bound to what upstream gave for it. The second blocks.
  void note_fetched_by_id(const std::string& name, const store::Object& object);
  std::vector<std::string> fetched_by_id();

  // Blocks. Visits copies of the entries under `prefix` from `first` on, in order, while it returns
  // true.
  void scan(std::string_view prefix, std::string_view first,
            const std::function<bool(const NameEntry&)>& visit);

 private:
  static constexpr size_t kShards = 32;
  struct alignas(64) Shard {
    std::mutex mutex;
    absl::flat_hash_map<std::string_view, NameRef, std::hash<std::string_view>, std::equal_to<>>
        entries;
    std::deque<NameEntry*> queue;  // next victim first
    uint64_t bytes = 0;
    uint64_t borrowed = 0;
    Reservation loan;
  };

  Shard& shard_of(std::string_view name);
  NameRef insert(const std::string& name, std::string_view record, bool requested);
  static void recharge(Shard& shard, NameEntry& entry);

  store::Store& store_;
  DiskPool& disk_;
  const uint64_t shard_limit_;
  std::array<Shard, kShards> shards_;
};

}  // namespace tiercache
