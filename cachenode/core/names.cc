#include "cachenode/core/names.h"

#include <algorithm>

#include "cachenode/core/wire.h"
#include "common/hash.h"
#include "common/name.h"
#include "name_record.pb.h"

namespace tiercache {
namespace {

constexpr size_t kMostVariants = 8;
constexpr uint64_t kMostBorrowed = 3;  // times the own memory
constexpr Millis kUnsharedMemory{5000};
constexpr std::string_view kKeyPrefix = "name ";
constexpr std::string_view kFetchedPrefix = "fetched ";

std::string record_key(std::string_view name) { return std::string(kKeyPrefix).append(name); }

// Whether a request that was answered with `newer` would have selected `older`.
bool supersedes(const Binding& newer, const Binding& older) {
  if ((newer.redirected && is_temporary_redirect(older.status)) ||
      (older.redirected && is_temporary_redirect(newer.status))) {
    return false;
  }
  return std::none_of(older.vary.begin(), older.vary.end(), [&](const Selector& old) {
    return std::any_of(newer.vary.begin(), newer.vary.end(), [&](const Selector& selector) {
      return selector.name == old.name && selector.value != old.value;
    });
  });
}

// The same for every version, so that the policy's history of a name carries over.
policy::Key policy_key(const std::string& name, const Binding& binding) {
  policy::Key key = xxh3(name);
  for (const Selector& selector : binding.vary) {
    if (selector.value) key += xxh3(*selector.value, xxh3(selector.name));
  }
  return key;
}

}  // namespace

NameEntry::NameEntry(store::Store& store, std::string name, std::string_view record)
    : store_(store), name_(std::move(name)), record_size_(record.size()) {
  index::NameRecord parsed;
  if (!parsed.ParseFromArray(record.data(), static_cast<int>(record.size()))) return;
  for (const auto& variant : parsed.variants()) {
    auto binding = std::make_shared<const Binding>(
        from_wire(variant.binding(), Time(Millis(parsed.written_ms()))));
    store::ObjectPtr object = store.find(variant.object());
    if (object && object->size() == binding->size) {
      variants_.push_back({std::move(binding), std::move(object), variant.hashed()});
    }
  }
}

void NameEntry::save() {
  index::NameRecord record;
  std::vector<store::ObjectId> objects;
  const Time written = now();
  record.set_written_ms(written.time_since_epoch().count());
  for (const Variant& variant : variants_) {
    auto& saved = *record.add_variants();
    to_wire(*variant.binding, written, *saved.mutable_binding());
    saved.set_object(objects.emplace_back(variant.object->id()));
    saved.set_hashed(variant.hashed);
  }
  const std::string bytes = objects.empty() ? "" : record.SerializeAsString();
  record_size_ = bytes.size();
  store_.put_record(record_key(name_), objects, bytes);
  store_.objects_changed(name_, objects);
}

template <typename Predicate>
void NameEntry::remove_variants(Predicate predicate, const store::ObjectPtr& keep) {
  std::erase_if(variants_, [&](const Variant& variant) {
    if (variant.object->retired()) return true;
    if (!predicate(variant)) return false;
    if (variant.object != keep && !variant.object->shared() && !is_content_id(name_)) {
      store_.retire(variant.object);
    }
    return true;
  });
}

Variant NameEntry::select(const Headers& headers, bool follow_redirects) const {
  const std::lock_guard lock(mutex_);
  for (const Variant& variant : variants_) {
    const Binding& binding = *variant.binding;
    if (variant.object->retired()) continue;
    if (follow_redirects ? is_temporary_redirect(binding.status) : binding.redirected) continue;
    if (std::all_of(binding.vary.begin(), binding.vary.end(), [&](const Selector& selector) {
          return Selector::of(selector.name, headers) == selector;
        })) {
      return variant;
    }
  }
  return {};
}

Variant NameEntry::newest() const {
  const std::lock_guard lock(mutex_);
  for (const Variant& variant : variants_) {
    if (!variant.object->retired()) return variant;
  }
  return {};
}

std::vector<Variant> NameEntry::variants() const {
  const std::lock_guard lock(mutex_);
  return variants_;
}

Variant NameEntry::bind(Binding binding, store::ObjectPtr object, uint64_t generation) {
  const std::lock_guard lock(mutex_);
  if (generation != generation_) return {};
  Variant bound{nullptr, std::move(object)};
  for (const Variant& old : variants_) {
    if (old.object->retired() || !supersedes(binding, *old.binding) ||
        !old.binding->same_content(binding) || (bound.object && bound.object != old.object)) {
      continue;
    }
    bound = old;
    if (old.hashed || binding.digest.empty()) binding.digest = old.binding->digest;
    if (!binding.size) binding.size = old.object->size();
  }
  remove_variants([&](const Variant& old) { return supersedes(binding, *old.binding); },
                  bound.object);
  if (variants_.size() >= kMostVariants) {
    const Binding* oldest = variants_.back().binding.get();
    remove_variants([&](const Variant& old) { return old.binding.get() == oldest; }, bound.object);
  }
  if (!bound.object) bound.object = store_.create(policy_key(name_, binding), binding.size);
  bound.binding = std::make_shared<const Binding>(std::move(binding));
  variants_.insert(variants_.begin(), bound);
  unshared_until_ = {};
  save();
  return bound;
}

void NameEntry::update(const store::Object& object, const std::function<void(Variant&)>& change) {
  const std::lock_guard lock(mutex_);
  for (Variant& variant : variants_) {
    if (variant.object.get() != &object) continue;
    change(variant);
    save();
  }
}

void NameEntry::unbind(const store::Object& object) {
  const std::lock_guard lock(mutex_);
  const size_t before = variants_.size();
  remove_variants([&](const Variant& variant) { return variant.object.get() == &object; });
  if (variants_.size() != before) save();
}

void NameEntry::invalidate() {
  const std::lock_guard lock(mutex_);
  ++generation_;
  if (variants_.empty()) return;
  remove_variants([](const Variant&) { return true; });
  save();
}

std::vector<Variant> NameEntry::release() {
  const std::lock_guard lock(mutex_);
  ++generation_;
  std::vector<Variant> released = std::exchange(variants_, {});
  if (!released.empty()) save();
  return released;
}

bool NameEntry::pin() {
  const std::lock_guard lock(mutex_);
  if (!store_.pin(name_)) return false;
  save();
  return true;
}

void NameEntry::note_unshared(bool only_with_credentials) {
  const std::lock_guard lock(mutex_);
  unshared_until_[1] = now() + kUnsharedMemory;
  if (!only_with_credentials) unshared_until_[0] = unshared_until_[1];
}

bool NameEntry::worth_waiting(bool with_credentials) const {
  const std::lock_guard lock(mutex_);
  return now() >= unshared_until_[with_credentials ? 1 : 0];
}

std::shared_ptr<const Resolution> NameEntry::join_or_lead(const Wakeup& wakeup) {
  const std::lock_guard lock(mutex_);
  if (!resolution_) {
    resolution_ = std::make_shared<Resolution>();
    return nullptr;
  }
  resolution_->waiters.push_back(wakeup);
  return resolution_;
}

void NameEntry::finish_resolution(std::optional<Error> failure) {
  std::shared_ptr<Resolution> finished;
  {
    const std::lock_guard lock(mutex_);
    finished.swap(resolution_);
  }
  finished->failure = std::move(failure);
  for (const Wakeup& waiter : finished->waiters) waiter.notify();
}

Names::Shard& Names::shard_of(std::string_view name) { return shards_[xxh3(name) % kShards]; }

void Names::recharge(Shard& shard, NameEntry& entry) {
  // A binding takes about three times as much in memory as in the index.
  const size_t bytes =
      sizeof(NameEntry) + sizeof(Binding) + entry.name_.size() + 3 * entry.record_size_;
  shard.bytes += bytes - std::exchange(entry.charged_, bytes);
}

NameRef Names::cached(std::string_view name) {
  Shard& shard = shard_of(name);
  const std::lock_guard lock(shard.mutex);
  const auto found = shard.entries.find(name);
  if (found == shard.entries.end()) return nullptr;
  found->second->referenced_ = true;
  recharge(shard, *found->second);
  return found->second;
}

NameRef Names::insert(const std::string& name, std::string_view record, bool requested) {
  auto entry = std::make_shared<NameEntry>(store_, name, record);
  const bool frugal = store_.short_of_memory();
  const bool was_missed = requested && entry->newest();
  Shard& shard = shard_of(name);
  const std::lock_guard lock(shard.mutex);
  const auto [place, inserted] = shard.entries.try_emplace(entry->name(), entry);
  if (!inserted) return place->second;
  // Entries grow when they are bound, which happens soon after they are made.
  for (size_t i = 1; i <= std::min<size_t>(shard.queue.size(), 4); ++i) {
    recharge(shard, *shard.queue[shard.queue.size() - i]);
  }
  recharge(shard, *entry);
  shard.queue.push_back(entry.get());
  const auto overfull = [&] { return shard.bytes > shard_limit_ + shard.borrowed; };
  if (frugal) {
    shard.borrowed -= std::min(shard.borrowed, shard_limit_ / 16);
  } else if (was_missed && overfull()) {
    shard.borrowed = std::min(shard.borrowed + entry->charged_, kMostBorrowed * shard_limit_);
  }
  shard.loan.resize(shard.borrowed);
  for (size_t left = shard.queue.size(); left > 0 && overfull(); --left) {
    NameEntry* victim = shard.queue.front();
    shard.queue.pop_front();
    const auto found = shard.entries.find(victim->name());
    if (std::exchange(victim->referenced_, false) || found->second.use_count() > 1) {
      recharge(shard, *victim);
      shard.queue.push_back(victim);
    } else {
      shard.bytes -= victim->charged_;
      shard.entries.erase(found);
    }
  }
  return entry;
}

Task<NameRef> Names::load(const std::string& name) {
  NameRef entry = cached(name);
  if (entry) co_return entry;
  if (const auto record = store_.record(record_key(name), false))
    co_return insert(name, *record, /*requested=*/true);
  std::function<void()> work = [&] {
    entry = insert(name, *store_.record(record_key(name), true), /*requested=*/true);
  };
  co_await disk_.run(std::move(work));
  co_return entry;
}

NameRef Names::load_blocking(const std::string& name) {
  const NameRef entry = cached(name);
  return entry ? entry : insert(name, *store_.record(record_key(name), true), /*requested=*/false);
}

void Names::bind_unseen(const std::string& name, Binding binding, store::ObjectPtr object) {
  NameRef entry = cached(name);
  if (!entry) entry = std::make_shared<NameEntry>(store_, name, "");
  entry->bind(std::move(binding), std::move(object), entry->generation());
}

std::vector<NameRef> Names::in_memory(std::string_view prefix) {
  std::vector<NameRef> found;
  for (Shard& shard : shards_) {
    const std::lock_guard lock(shard.mutex);
    for (const auto& [name, entry] : shard.entries) {
      if (name.starts_with(prefix)) found.push_back(entry);
    }
  }
  return found;
}

void Names::note_fetched_by_id(const std::string& name, const store::Object& object) {
  store_.put_record(std::string(kFetchedPrefix) + name, {object.id()}, "+");
}

std::vector<std::string> Names::fetched_by_id() {
  std::vector<std::string> names;
  store_.scan_records(kFetchedPrefix, "", [&](std::string_view key, std::string_view /*value*/) {
    names.emplace_back(key.substr(kFetchedPrefix.size()));
    return true;
  });
  return names;
}

void Names::scan(std::string_view prefix, std::string_view first,
                 const std::function<bool(const NameEntry&)>& visit) {
  store_.scan_records(record_key(prefix), record_key(first), [&](auto key, auto record) {
    const NameEntry entry(store_, std::string(key.substr(kKeyPrefix.size())), record);
    return visit(entry);
  });
}

}  // namespace tiercache
