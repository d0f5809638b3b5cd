#include "cachenode/store/ledger.h"

#include <algorithm>

#include "cachenode/store/history.h"
#include "common/hash.h"

namespace tiercache::store {
namespace {

constexpr const char* kObjectPrefix = "o";
constexpr uint64_t kMemoryPerObject = 368;  // the Object, two table slots and the policy's entry
constexpr size_t kLookAhead = 16;  // hides the cache misses of a start with a million objects
constexpr size_t kMostQueuedNotes = 32'768;

std::string object_key(ObjectId id) {
  std::string key = kObjectPrefix;
  append_number(key, id);
  return key;
}

// A random start keeps IDs apart from those that a crash has left in old records.
ObjectId first_id() {
  const std::string bytes = random_bytes(8);
  std::string_view view = bytes;
  return take_number(view) / 2 + 1;
}

}  // namespace

Ledger::Ledger(Database& database, RamTier& ram, std::unique_ptr<policy::Policy> policy,
               Limits limits)
    : database_(database),
      ram_(ram),
      limits_(limits),
      policy_(std::move(policy)),
      next_id_(first_id()) {}

Status Ledger::load() {
  const std::lock_guard lock(mutex_);
  policy_->restore(load_history(database_));
  std::vector<ObjectPtr> found;
  Status scanned =
      database_.scan(kObjectPrefix, "", [&](std::string_view key, std::string_view value) {
        key.remove_prefix(1);
        const ObjectId id = take_number(key);
        const policy::Key policy_key = take_number(value);
        found.push_back(std::make_shared<Object>(id, policy_key, take_number(value)));
        found.back()->shared_ = take_number(value) != 0;
        return true;
      });
  objects_.reserve(found.size());
  by_key_.reserve(found.size());
  for (size_t i = 0; i < found.size(); ++i) {
    const Object& soon = *found[std::min(i + kLookAhead, found.size() - 1)];
    objects_.prefetch(soon.id());
    by_key_.prefetch(soon.key());
    Object& object = *found[i];
    // An object whose size was never learnt cannot be completed.
    if (object.size() && by_key_.try_emplace(object.key(), &object).second) {
      objects_[object.id()] = std::move(found[i]);
    } else {
      database_.erase(object_key(object.id()));
    }
  }
  return scanned;
}

void Ledger::restore(ObjectId id, Run run) {
  const std::lock_guard lock(mutex_);
  objects_.prefetch(id + kLookAhead);  // runs come in the order of their IDs, which are dense
  Object* object = lookup(id);
  if (!object || run.range.empty() || run.range.end > *object->size()) return;
  drop(*object, run.range);  // an older copy
  add(*object, run);
  policy_->stored(object->key(), *object->size(), run.range);
  totals_.live_bytes += run.range.size();
}

void Ledger::finish_loading() {
  const std::lock_guard lock(mutex_);
  for (const auto& [id, object] : objects_) {
    if (object->run_count() == 0) maybe_empty_.push_back(id);
  }
  evict_to_fit();
}

Object* Ledger::lookup(ObjectId id) const {
  const auto found = objects_.find(id);
  return found == objects_.end() ? nullptr : found->second.get();
}

void Ledger::save(const Object& object) {
  if (object.retired()) return;
  std::string record;
  append_number(record, object.key());
  append_number(record, object.size_);
  append_number(record, object.shared() ? 1 : 0);
  database_.put(object_key(object.id()), std::move(record));
}

ObjectPtr Ledger::create(policy::Key key, std::optional<uint64_t> size) {
  const std::lock_guard lock(mutex_);
  while (by_key_.contains(key)) ++key;
  auto object = std::make_shared<Object>(next_id_++, key, size);
  by_key_[key] = object.get();
  objects_[object->id()] = object;
  maybe_empty_.push_back(object->id());
  save(*object);
  return object;
}

ObjectPtr Ledger::find(ObjectId id) const {
  const std::lock_guard lock(mutex_);
  const auto found = objects_.find(id);
  return found == objects_.end() || found->second->retired() ? nullptr : found->second;
}

void Ledger::set_size(Object& object, uint64_t size) {
  const std::lock_guard lock(mutex_);
  object.size_ = size;
  save(object);
}

void Ledger::share(Object& object) {
  const std::lock_guard lock(mutex_);
  object.shared_ = true;
  save(object);
}

void Ledger::retire(const ObjectPtr& object) {
  const std::lock_guard lock(mutex_);
  retire_locked(*object);
}

void Ledger::retire_all() {
  const std::lock_guard lock(mutex_);
  for (const auto& [key, object] : std::exchange(by_key_, {})) retire_locked(*object);
}

bool Ledger::pin(Object& object) {
  const std::lock_guard lock(mutex_);
  if (object.retired()) return true;
  if (!object.pinned()) {
    if (object.size_ > limits_.pinned_bytes - totals_.pinned_bytes) return false;
    totals_.pinned_bytes += object.size_;
    for (const Run& run : object.runs_) policy_->dropped(object.key(), run.range);
  }
  ++object.pins_;
  return true;
}

void Ledger::unpin(Object& object) {
  const std::lock_guard lock(mutex_);
  if (object.retired() || --object.pins_ > 0) return;
  totals_.pinned_bytes -= object.size_;
  for (const Run& run : object.runs_) policy_->stored(object.key(), object.size_, run.range);
  if (object.runs_.empty()) maybe_empty_.push_back(object.id());
}

// May destroy `object`.
void Ledger::retire_locked(Object& object) {
  if (object.retired_.exchange(true)) return;
  // Only holders of this lock change the runs.
  for (const Run& run : object.runs_) {
    if (!object.pinned()) policy_->dropped(object.key(), run.range);
    totals_.live_bytes -= run.range.size();
  }
  if (object.pinned()) totals_.pinned_bytes -= object.size_;
  by_key_.erase(object.key());
  database_.erase(object_key(object.id()));
  if (object.users_ > 0) {
    retiring_.push_back(object.id());
  } else {
    forget(object);
  }
}

void Ledger::forget(Object& object) {
  drop(object, kEverything);
  objects_.erase(ObjectId{object.id()});
}

void Ledger::add(Object& object, Run run) {
  runs_ -= object.run_count();
  object.insert(run);
  runs_ += object.run_count();
  live_by_segment_[run.segment] += run.range.size();
}

void Ledger::leave_segment(const Run& run) {
  if ((live_by_segment_[run.segment] -= run.range.size()) == 0) live_by_segment_.erase(run.segment);
}

uint64_t Ledger::drop(Object& object, ByteRange range) {
  runs_ -= object.run_count();
  const std::vector<Run> removed = object.remove(range);
  runs_ += object.run_count();
  uint64_t dropped = 0;
  for (const Run& run : removed) {
    leave_segment(run);
    for (uint64_t at = run.range.begin; at < run.range.end; at = block_end(at)) {
      ram_.erase(object.id(), at);
    }
    if (object.retired()) continue;
    if (!object.pinned()) policy_->dropped(object.key(), run.range);
    dropped += run.range.size();
  }
  totals_.live_bytes -= dropped;
  return dropped;
}

// May destroy `object`.
void Ledger::evict(Object& object, ByteRange range) {
  totals_.evicted_bytes += drop(object, range);
  ++totals_.evictions;
  if (object.run_count() > 0) return;
  if (object.users_ == 0) {
    retire_locked(object);
  } else {
    maybe_empty_.push_back(object.id());
  }
}

uint64_t Ledger::memory_bytes() const {
  return objects_.size() * kMemoryPerObject + runs_ * sizeof(Run);
}

uint64_t Ledger::excess() const {
  const auto over = [](uint64_t used, uint64_t limit) { return used - std::min(used, limit); };
  const uint64_t on_disk = totals_.live_bytes + objects_.size() * kIndexBytesPerObject;
  return std::max({over(totals_.live_bytes, limits_.data_bytes), over(on_disk, limits_.disk_bytes),
                   over(memory_bytes(), limits_.memory_bytes)});
}

void Ledger::evict_to_fit() {
  while (const uint64_t bytes = excess()) {
    const auto victim = policy_->victim(bytes);
    const auto found = victim ? by_key_.find(victim->key) : by_key_.end();
    if (found == by_key_.end() || found->second->held(victim->range) == 0) return;
    evict(*found->second, victim->range);
  }
}

void Ledger::write(const ObjectPtr& object, uint64_t offset, const Bytes& bytes) {
  const std::lock_guard lock(mutex_);
  deliver_notes();
  const uint64_t size = object->size().value_or(0);
  object->balance_ -= static_cast<int64_t>(bytes.size());
  ByteRange rest{offset, offset + bytes.size()};
  while (const auto gap = object->retired() ? std::nullopt : object->first_gap(rest)) {
    rest.begin = gap->end;
    const uint64_t admitted =
        object->pinned() ? gap->size()
                         : std::min(policy_->admit(object->key(), size, *gap), gap->size());
    totals_.refused_bytes += gap->size() - admitted;
    if (admitted == 0) continue;
    Extent extent{object->id(), gap->begin, bytes.sub(gap->begin - offset, admitted).compact()};
    ram_.put(extent.object, extent.offset, extent.bytes, /*pinned=*/true);
    add(*object, {extent.range(), kUnwritten});
    if (!object->pinned()) policy_->stored(object->key(), size, extent.range());
    totals_.live_bytes += admitted;
    totals_.admitted_bytes += admitted;
    unwritten_bytes_ += admitted;
    unwritten_.push_back(std::move(extent));
  }
  evict_to_fit();
}

bool Ledger::lose(ObjectId id, const Run& extent) {
  const std::lock_guard lock(mutex_);
  Object* object = lookup(id);
  if (!object || object->find(extent.range.begin) != extent) return false;
  evict(*object, extent.range);
  return true;
}

void Ledger::note(const policy::Request& request, std::optional<uint64_t> sent_bytes) {
  static std::atomic<size_t> threads{0};
  thread_local const size_t thread = threads++;
  NoteQueue& queue = note_queues_[thread % note_queues_.size()];
  const std::lock_guard lock(queue.mutex);
  if (queue.notes.size() < kMostQueuedNotes) queue.notes.push_back({request, sent_bytes});
}

void Ledger::deliver_notes() {
  for (NoteQueue& queue : note_queues_) {
    std::vector<Note> notes;
    {
      const std::lock_guard lock(queue.mutex);
      notes.swap(queue.notes);
    }
    for (const Note& note : notes) {
      const auto found = by_key_.find(note.request.key);
      if (note.sent_bytes) {
        if (found != by_key_.end())
          found->second->balance_ += static_cast<int64_t>(*note.sent_bytes);
        policy_->finished(note.request, *note.sent_bytes);
        continue;
      }
      policy_->requested(note.request);
      if (found != by_key_.end() && found->second->hits_ < 255) ++found->second->hits_;
    }
  }
}

void Ledger::replicas_changed(policy::Key key, ByteRange range, int change) {
  const std::lock_guard lock(mutex_);
  policy_->replicas_changed(key, range, change);
}

std::vector<Extent> Ledger::take_unwritten(uint64_t bytes) {
  std::vector<Extent> batch;
  {
    const std::lock_guard lock(mutex_);
    for (uint64_t taken = 0; taken < bytes && !unwritten_.empty(); unwritten_.pop_front()) {
      Extent& extent = unwritten_.front();
      unwritten_bytes_ -= extent.bytes.size();
      const Object* object = lookup(extent.object);
      if (!object || object->find(extent.offset) != Run{extent.range(), kUnwritten}) continue;
      taken += extent.bytes.size();
      batch.push_back(std::move(extent));
    }
  }
  const auto place = [](const Extent& extent) { return std::pair(extent.object, extent.offset); };
  std::sort(batch.begin(), batch.end(),
            [&](const Extent& a, const Extent& b) { return place(a) < place(b); });
  // An extent that was evicted and stored again is in the queue twice.
  batch.erase(std::unique(batch.begin(), batch.end(),
                          [&](const Extent& a, const Extent& b) { return place(a) == place(b); }),
              batch.end());
  return batch;
}

void Ledger::moved(std::span<const Extent> extents, SegmentId from, SegmentId to) {
  const std::lock_guard lock(mutex_);
  for (const Extent& extent : extents) {
    Object* object = lookup(extent.object);
    if (!object || object->find(extent.offset) != Run{extent.range(), from}) continue;
    runs_ -= object->run_count();
    object->move({extent.range(), to});
    runs_ += object->run_count();
    live_by_segment_[to] += extent.bytes.size();
    leave_segment({extent.range(), from});
    // A large file earns its place in RAM by being read again, so that fills do not flush it.
    if (from == kUnwritten && object->size_ > kBlockSize) {
      ram_.erase(extent.object, extent.offset);
    } else if (from == kUnwritten) {
      ram_.unpin(extent.object, extent.offset);
    } else if (extent.offset == 0) {
      object->hits_ /= 2;
    }
  }
}

void Ledger::find_survivors(ObjectId id, const Run& run, std::vector<Survivor>& survivors) const {
  const std::lock_guard lock(mutex_);
  const Object* object = lookup(id);
  for (uint64_t at = run.range.begin; object && at < run.range.end; at = block_end(at)) {
    const Run extent{run.extent_at(at), run.segment};
    if (object->find(at) == extent)
      survivors.push_back({id, extent, object->hits_, object->pinned() && !object->retired()});
  }
}

absl::flat_hash_map<SegmentId, uint64_t> Ledger::live_by_segment() const {
  const std::lock_guard lock(mutex_);
  return live_by_segment_;
}

void Ledger::tidy() {
  const std::lock_guard lock(mutex_);
  deliver_notes();
  std::erase_if(retiring_, [&](ObjectId id) {
    Object& object = *lookup(id);
    if (object.users_ > 0) return false;
    forget(object);
    return true;
  });
  if (maybe_empty_.size() <= 2 * limits_.empty_objects) return;
  std::erase_if(maybe_empty_, [&](ObjectId id) {
    const Object* object = lookup(id);
    return !object || object->retired() || object->pinned() || object->run_count() > 0;
  });
  for (size_t left = maybe_empty_.size(); left > limits_.empty_objects; --left) {
    Object* object = lookup(maybe_empty_.front());
    maybe_empty_.pop_front();
    if (object && object->users_ > 0) {
      maybe_empty_.push_back(object->id());
    } else if (object) {
      retire_locked(*object);
    }
  }
}

std::string Ledger::history() const {
  const std::lock_guard lock(mutex_);
  return policy_->history();
}

Ledger::Totals Ledger::totals() const {
  const std::lock_guard lock(mutex_);
  Totals totals = totals_;
  totals.objects = by_key_.size();
  totals.memory_bytes = memory_bytes();
  return totals;
}

}  // namespace tiercache::store
