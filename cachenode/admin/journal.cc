#include "cachenode/admin/journal.h"

#include <algorithm>
#include <unordered_set>

#include "cachenode/core/purge.h"
#include "common/hash.h"
#include "common/name.h"
#include "common/text.h"

namespace tiercache::admin {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMostEntries = 4096;
constexpr size_t kLargestEntry = 64 * kKiB;
constexpr int kMostMarks = 1024;
constexpr size_t kMostKnown = 32'768;  // beyond these, entries are sent again for nothing
constexpr Millis kLife = std::chrono::days(30);
constexpr std::string_view kKeyPrefix = "purge ";
constexpr const char* kDroppedKey = "purges dropped";

std::string key_of(uint64_t id) { return std::string(kKeyPrefix) + std::to_string(id); }
std::string text_of(Time time) { return std::to_string(time.time_since_epoch().count()); }
Time time_of(std::string_view text) { return Time(Millis(parse_unsigned(text).value_or(0))); }
Millis age_of(const v1::PurgeState& state) {
  return Millis(std::min<uint64_t>(state.age_ms(), 2 * kLife.count()));
}

// For time on the way, and clocks that drift.
Millis doubt_about(Millis age) { return 5s + age / 5000; }

template <typename List, typename Value>
bool contains(const List& list, const Value& value) {
  return std::find(list.begin(), list.end(), value) != list.end();
}

// They do not depend on the order in which a node has learnt things.
std::vector<uint64_t> hashes_of(const v1::PurgeState& state, bool with_marks) {
  std::vector<uint64_t> hashes{xxh3(state.all_content_ids() ? "all" : "", state.id())};
  for (const std::string& alias : state.aliases()) hashes.front() += xxh3(alias);
  if (with_marks) hashes.insert(hashes.end(), state.marks().begin(), state.marks().end());
  return hashes;
}

}  // namespace

Journal::Journal(store::Store& store)
    : store_(store),
      most_bytes_(std::min(4 * kMiB, store.stats().capacity_bytes / 64)),
      dropped_until_(time_of(*store.record(kDroppedKey, true))) {
  store.scan_records(kKeyPrefix, "", [&](std::string_view /*key*/, std::string_view record) {
    const size_t space = record.find(' ');
    const auto entry =
        std::make_shared<Entry>(Entry{{}, time_of(record.substr(0, space)), record.size()});
    if (entry->state.ParseFromString(std::string(record.substr(space + 1)))) {
      entries_[entry->state.id()] = entry;
      bytes_ += record.size();
    }
    return true;
  });
  trim();
}

Journal::EntryPtr Journal::find(uint64_t id) const {
  const auto found = entries_.find(id);
  return found == entries_.end() ? nullptr : found->second;
}

Journal::EntryPtr Journal::add(const v1::PurgeState& state) {
  auto entry = std::make_shared<Entry>(Entry{{}, now() - age_of(state)});
  entry->state.set_id(state.id());
  entry->state.set_name(state.name());
  entry->state.set_is_prefix(state.is_prefix());
  return entries_[state.id()] = std::move(entry);
}

bool Journal::may_have_dropped(const v1::PurgeState& state) const {
  const Millis age = age_of(state);
  return age > kLife || now() - age <= dropped_until_ + doubt_about(age);
}

bool Journal::predates_store(const v1::PurgeState& state) const {
  const Millis age = age_of(state);
  return store_.was_empty_within(age - doubt_about(age));
}

Journal::News Journal::merge(Entry& entry, const v1::PurgeState& other, bool with_marks) {
  News news;
  v1::PurgeState& state = entry.state;
  for (const std::string& alias : other.aliases()) {
    if (alias.size() > kMaxNameLength || contains(state.aliases(), alias) ||
        (state.all_content_ids() && is_content_id(alias)) ||
        news.aliases.size() > Purged::kMostAliases)
      continue;
    if (!is_content_id(alias) && state.ByteSizeLong() > kLargestEntry) continue;
    state.add_aliases(alias);
    news.aliases.push_back(alias);
  }
  if (!state.all_content_ids() &&
      (other.all_content_ids() ||
       static_cast<size_t>(state.aliases_size()) > Purged::kMostAliases)) {
    state.set_all_content_ids(news.all_content_ids = true);
    auto& aliases = *state.mutable_aliases();
    aliases.erase(std::remove_if(aliases.begin(), aliases.end(), is_content_id), aliases.end());
  }
  for (const uint64_t mark : other.marks()) {
    if (!with_marks || state.marks_size() >= kMostMarks || contains(state.marks(), mark)) continue;
    state.add_marks(mark);
    news.marks = true;
  }
  return news;
}

void Journal::save(Entry& entry) {
  if (find(entry.state.id()).get() != &entry) return;
  const std::string record = text_of(entry.issued) + " " + entry.state.SerializeAsString();
  bytes_ += record.size() - std::exchange(entry.saved_bytes, record.size());
  store_.put_record(key_of(entry.state.id()), {}, record);
  trim();
}

void Journal::trim() {
  while (entries_.size() > 1) {
    const auto oldest = std::min_element(
        entries_.begin(), entries_.end(),
        [](const auto& a, const auto& b) { return a.second->issued < b.second->issued; });
    const Time issued = oldest->second->issued;
    if (entries_.size() <= kMostEntries && bytes_ <= most_bytes_ && now() - issued <= kLife) return;
    dropped_until_ = std::max(dropped_until_, issued);
    store_.put_record(kDroppedKey, {}, text_of(dropped_until_));
    store_.put_record(key_of(oldest->first), {}, "");
    bytes_ -= oldest->second->saved_bytes;
    entries_.erase(oldest);
  }
}

std::vector<uint64_t> Journal::known(bool with_marks) const {
  std::vector<uint64_t> known;
  for (const auto& [id, entry] : entries_) {
    const std::vector<uint64_t> hashes = hashes_of(entry->state, with_marks);
    if (known.size() < kMostKnown) known.insert(known.end(), hashes.begin(), hashes.end());
  }
  return known;
}

std::vector<Journal::EntryPtr> Journal::missing_from(const v1::LinkMessage::Hello& hello,
                                                     bool with_marks) const {
  const std::unordered_set<uint64_t> known(hello.known().begin(), hello.known().end());
  std::vector<EntryPtr> missing;
  for (const auto& [id, entry] : entries_) {
    const std::vector<uint64_t> hashes = hashes_of(entry->state, with_marks);
    if (!std::all_of(hashes.begin(), hashes.end(),
                     [&](uint64_t hash) { return known.contains(hash); }))
      missing.push_back(entry);
  }
  return missing;
}

}  // namespace tiercache::admin
