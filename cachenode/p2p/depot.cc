#include "cachenode/p2p/depot.h"

#include <cstring>
#include <thread>

#include "cachenode/core/names.h"
#include "cachenode/core/sizes.h"
#include "common/hash.h"
#include "common/name.h"
#include "common/text.h"

namespace tiercache::p2p {
namespace {

using namespace std::chrono_literals;

constexpr Millis kLongestWaitForStore = 1s;

std::string record_key(const std::string& key) { return "p2p " + key; }

}  // namespace

Allowance::Share Allowance::take(uint64_t bytes) {
  if (used_.fetch_add(bytes) + bytes > limit_) {
    used_ -= bytes;
    return nullptr;
  }
  auto reserved = std::make_unique<Reservation>();
  if (held_ == Held::kElsewhere) reserved->resize(bytes);
  return {this, [bytes, reserved = std::move(reserved)](Allowance* self) { self->used_ -= bytes; }};
}

void Roster::set(const Options& options) {
  const std::lock_guard lock(mutex_);
  allowed_ = options.allowed;
  denied_ = options.denied;
}

bool Roster::denies(const InfoHash& infohash) const {
  const std::lock_guard lock(mutex_);
  return denied_.contains(infohash);
}

bool Roster::admits(const InfoHash& infohash) const {
  const std::lock_guard lock(mutex_);
  return !denied_.contains(infohash) && (allowed_.empty() || allowed_.contains(infohash));
}

Depot::Depot(Options given, store::Store& store, Names& names, Scheduler& scheduler)
    : options(std::move(given)),
      store(store),
      scheduler(scheduler),
      blocks(options.memory / 4, Allowance::Held::kInBuffers),
      uploads(options.memory / 8, Allowance::Held::kInBuffers),
      metadata(options.memory / 16, Allowance::Held::kElsewhere),
      names_(names) {
  roster.set(options);
}

store::ObjectPtr Depot::object_of(const NameEntry& name) { return name.newest().object; }

void Depot::bind(NameEntry& name, store::ObjectPtr object) {
  const uint64_t size = *object->size();
  name.bind(binding_for_content_id(name.name(), size), std::move(object), name.generation());
}

void Depot::unbind(NameEntry& name) {
  const store::ObjectPtr object = object_of(name);
  name.invalidate();
  if (object && !object->shared()) store.retire(object);
}

store::ObjectPtr Depot::create_recorded(const std::string& key, std::optional<uint64_t> size,
                                        std::string_view note) {
  store::ObjectPtr object = store.create(xxh3(record_key(key)), size);
  store.put_record(record_key(key), {object->id()},
                   std::to_string(object->id()).append(" ").append(note));
  return object;
}

void Depot::forget(const std::string& key) { store.put_record(record_key(key), {}, ""); }

void Depot::note_request(const store::Object& object, ByteRange range, uint64_t client) {
  const std::chrono::duration<double> time = now().time_since_epoch();
  const policy::Request request{
      object.key(), object.size().value_or(0), range, object.held(range), client, time.count()};
  store.requested(request);
  store.finished(request, range.size());
}

std::shared_ptr<NameEntry> Depot::name(const std::string& content_id) {
  return names_.load_blocking(content_id);
}

store::ObjectPtr Depot::recorded(const std::string& key, std::string* note) {
  const std::string record = *store.record(record_key(key), true);
  const size_t space = record.find(' ');
  const auto id = parse_unsigned(record.substr(0, space));
  if (note) *note = record.substr(space + 1);
  return id ? store.find(*id) : nullptr;
}

std::vector<std::string> Depot::recorded_under(const std::string& prefix) {
  const std::string start = record_key(prefix);
  std::vector<std::string> rests;
  store.scan_records(start, start, [&](std::string_view key, std::string_view /*value*/) {
    rests.emplace_back(key.substr(start.size()));
    return true;
  });
  return rests;
}

bool Depot::read(const store::Object& object, ByteRange range, const Sink& sink) {
  while (!range.empty()) {
    const Bytes bytes = store.read(object, range.begin).sub(0, range.size());
    if (bytes.empty()) return false;
    sink(bytes);
    range.begin += bytes.size();
  }
  return true;
}

bool Depot::read(const store::Object& object, ByteRange range, char* out) {
  return read(object, range, [&](const Bytes& bytes) {
    std::memcpy(out, bytes.view().data(), bytes.size());
    out += bytes.size();
  });
}

void Depot::write(const store::ObjectPtr& object, uint64_t offset, const Bytes& bytes) {
  const store::Lease lease(object);
  Millis waited{0};
  for (size_t done = 0; done < bytes.size();) {
    for (; store.congested() && waited < kLongestWaitForStore; waited += 2ms)
      std::this_thread::sleep_for(2ms);
    const Bytes part = bytes.sub(done, block_end(offset + done) - (offset + done));
    store.write(object, offset + done, part);
    done += part.size();
  }
}

store::ObjectPtr Depot::keep(const std::string& key, std::string_view value) {
  store::ObjectPtr object = recorded(key);
  if (!object || object->size() != value.size()) object = create_recorded(key, value.size());
  note_request(*object, {0, value.size()}, 0);
  if (!object->complete()) write(object, 0, Bytes::copy_of(value));
  return object;
}

std::optional<std::string> Depot::kept(const std::string& key) {
  const store::ObjectPtr object = recorded(key);
  if (!object || !object->complete()) return std::nullopt;
  std::string value(*object->size(), '\0');
  if (!read(*object, {0, value.size()}, value.data())) return std::nullopt;
  return value;
}

std::optional<FileDigests> Depot::digest(const Source& source) {
  Digest strong(Digest::Kind::kSha256);
  Digest weak(Digest::Kind::kSha1);
  const bool whole = source([&](const Bytes& bytes) {
    strong.update(bytes.view());
    weak.update(bytes.view());
  });
  if (!whole) return std::nullopt;
  return FileDigests{strong.finish(), weak.finish()};
}

store::ObjectPtr Depot::twin(const FileDigests& digests) {
  const Variant known = name(sha256_name(digests.sha256))->newest();
  return known && known.hashed && known.object->complete() ? known.object : nullptr;
}

void Depot::publish(const store::ObjectPtr& object, const FileDigests& digests) {
  const std::string strong_name = sha256_name(digests.sha256);
  for (const std::string& content_id : {strong_name, sha1_name(digests.sha1)}) {
    const auto entry = name(content_id);
    bind(*entry, object);
    entry->update(*object, [&](Variant& variant) {
      Binding known = *variant.binding;
      known.digest = strong_name;
      variant = {std::make_shared<const Binding>(std::move(known)), object, true};
    });
  }
  index_by_size(store, *object);
  count(Count::kFilesPublished);
}

std::optional<Bytes> Cursor::read(const store::ObjectPtr& object, ByteRange range) {
  const bool same = object->id() == object_;
  if (reading_) {
    if (!reading_->ready) return std::nullopt;
    bytes_ = std::move(std::exchange(reading_, nullptr)->value);
    if (bytes_.empty() && same && offset_ == range.begin) return Bytes();
  }
  if (!same || !ByteRange{offset_, offset_ + bytes_.size()}.contains(range.begin)) {
    object_ = object->id();
    offset_ = range.begin;
    bytes_ = depot_.store.read(*object, offset_, store::Store::Access::kInstant);
  }
  if (!bytes_.empty()) return bytes_.sub(range.begin - offset_, range.size());
  reading_ =
      run_for(link_, depot_.scheduler, Lane::kReading, [&store = depot_.store, object, range] {
        Bytes bytes = store.read(*object, range.begin);
        if (!store.short_of_memory()) return bytes;
        return Bytes::copy_of(bytes.view().substr(0, std::min(range.size(), 16 * kKiB)));
      });
  return std::nullopt;
}

void Cursor::rest() {
  bytes_ = {};
  reading_ = nullptr;
}

}  // namespace tiercache::p2p
