#include "cachenode/store/pins.h"

#include <algorithm>

#include "cachenode/log.h"
#include "common/name.h"

namespace tiercache::store {
namespace {

constexpr const char* kPinPrefix = "p";
constexpr uint64_t kBytesPerName = 128;

// The number of objects, and their IDs.
std::string record_of(const std::vector<ObjectId>& objects) {
  std::string record;
  append_number(record, objects.size());
  for (const ObjectId id : objects) append_number(record, id);
  return record;
}

}  // namespace

Status Pins::load() {
  const std::lock_guard lock(mutex_);
  size_t too_large = 0;
  Status status = database_.scan(kPinPrefix, "", [&](std::string_view key, std::string_view value) {
    std::vector<ObjectId> objects;
    for (take_number(value); value.size() >= sizeof(ObjectId);)
      objects.push_back(take_number(value));
    if (!hold(names_[std::string(key.substr(1))], objects)) ++too_large;
    bytes_ += kBytesPerName + key.size() - 1;
    return true;
  });
  count_ = names_.size();
  if (too_large > 0)
    log::warning("{} pinned names do not fit --capacity, and may be evicted", too_large);
  return status;
}

bool Pins::hold(std::vector<ObjectPtr>& held, const std::vector<ObjectId>& objects) {
  // What stays is never without its pin, and what goes makes room first.
  std::erase_if(held, [&](const ObjectPtr& object) {
    const bool goes = std::find(objects.begin(), objects.end(), object->id()) == objects.end();
    if (goes) ledger_.unpin(*object);
    return goes;
  });
  bool all_fit = true;
  for (const ObjectId id : objects) {
    const ObjectPtr object = ledger_.find(id);
    if (!object || !object->size() || std::find(held.begin(), held.end(), object) != held.end())
      continue;
    const bool fits = ledger_.pin(*object);
    if (fits) held.push_back(object);
    all_fit = all_fit && fits;
  }
  return all_fit;
}

bool Pins::add(const std::string& name) {
  const std::lock_guard lock(mutex_);
  if (names_.contains(name)) return true;
  if (bytes_ + kBytesPerName + name.size() > most_bytes_) return false;
  bytes_ += kBytesPerName + name.size();
  names_[name];
  ++count_;
  database_.put(kPinPrefix + name, record_of({}));
  return true;
}

void Pins::follow(const std::string& name, const std::vector<ObjectId>& objects) {
  if (count_ == 0) return;
  const std::lock_guard lock(mutex_);
  const auto found = names_.find(name);
  if (found == names_.end()) return;
  if (!hold(found->second, objects))
    log::warning("the new version of {} is too large to stay pinned", redacted(name));
  database_.put(kPinPrefix + name, record_of(objects));
}

uint64_t Pins::remove(const std::string& name, bool is_prefix) {
  const std::lock_guard lock(mutex_);
  const size_t before = names_.size();
  for (auto at = names_.lower_bound(name);
       at != names_.end() && (is_prefix ? at->first.starts_with(name) : at->first == name);
       at = names_.erase(at)) {
    hold(at->second, {});
    bytes_ -= kBytesPerName + at->first.size();
    database_.erase(kPinPrefix + at->first);
  }
  count_ = names_.size();
  return before - names_.size();
}

}  // namespace tiercache::store
