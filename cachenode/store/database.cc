#include "cachenode/store/database.h"

#include <absl/container/flat_hash_map.h>
#include <rocksdb/convenience.h>
#include <rocksdb/sst_file_writer.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <thread>

#include "cachenode/cpu_sharing.h"
#include "cachenode/log.h"
#include "cachenode/store/directory.h"
#include "cachenode/store/file_system.h"
#include "cachenode/store/instance.h"
#include "common/units.h"

namespace tiercache::store {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMostUncommitted = 200'000;
constexpr size_t kMostUncommittedWhileUnwritable = 30'000;
constexpr size_t kWorthATurn = 32 * kKiB;
constexpr auto kLongestWaitForReaders = 2s;

using Changes = absl::flat_hash_map<std::string, std::string>;  // "" erases

const Error kUnwritable{Fault::kLocal, "the disk has refused a write"};

std::string data_key(SegmentId segment, ObjectId object, uint64_t offset) {
  std::string key;
  key.reserve(24);
  for (const uint64_t part : {segment, object, offset}) append_number(key, part);
  return key;
}

// A value in the memory that RocksDB read it into.
struct PinnedValue : Buffer {
  void account() { hold(const_cast<char*>(value.data()), value.size()); }

  std::shared_ptr<rocksdb::Cache> cache;  // must outlive the pin
  rocksdb::PinnableSlice value;
};

// In steps, since dropping a whole segment's pages would hold up a loop on this CPU.
bool empty_file(const std::string& path) {
  constexpr off_t kStep = 2 * kMiB;
  struct stat file {};
  if (stat(path.c_str(), &file) != 0) return false;
  for (off_t size = file.st_size / kStep * kStep; size >= 0; size -= kStep) {
    if (truncate(path.c_str(), size) != 0) return false;
    offer_cpu();
  }
  return true;
}

template <typename Visit>
void for_each_segment(const Instance& instance, Visit visit) {
  rocksdb::ColumnFamilyMetaData metadata;
  instance.db->GetColumnFamilyMetaData(instance.data.get(), &metadata);
  for (const auto& level : metadata.levels) {
    for (const auto& file : level.files) {
      std::string_view key = file.smallestkey;
      visit(take_number(key), file);
    }
  }
}

}  // namespace

void append_number(std::string& out, uint64_t number) {
  for (int shift = 56; shift >= 0; shift -= 8) out += static_cast<char>(number >> shift);
}

uint64_t take_number(std::string_view& in) {
  uint64_t number = 0;
  for (size_t i = 0; i < 8 && in.size() >= 8; ++i)
    number = number << 8 | static_cast<uint8_t>(in[i]);
  in.remove_prefix(std::min<size_t>(8, in.size()));
  return number;
}

struct Database::State {
  State(const std::string& path, const Options& options)
      : directory(path), setup(directory.database(), options) {}

  Instance::Pointer current() {
    const std::lock_guard lock(instance_mutex);
    return instance;
  }
  // The one before is kept, to be closed by this thread and not by its last reader.
  void replace(Instance::Pointer next) {
    const std::lock_guard lock(instance_mutex);
    if (instance) replaced.push_back(std::move(instance));
    instance = std::move(next);
  }
  Status close_replaced();
  Result<Instance::Pointer> start_empty(const Error& why);
  Status reopen(const std::function<void()>& on_emptied);
  Status failed(const rocksdb::Status& status) {
    trouble.unwritable = true;
    return to_error(status);
  }

  Directory directory;
  Setup setup;
  Trouble& trouble = *setup.trouble;

  // Only the thread that writes uses these.
  std::vector<Instance::Pointer> replaced;
  std::map<SegmentId, std::string> segment_files;  // filled when needed
  std::vector<SegmentId> truncated;                // but still listed by RocksDB

  std::mutex instance_mutex;
  Instance::Pointer instance;  // null if nothing could be opened, and then unwritable

  std::mutex mutex;
  Changes pending;
  Changes committing;  // changed only by commit(), under the lock
};

Status Database::State::close_replaced() {
  for (auto waited = 0ms; waited < kLongestWaitForReaders; waited += 1ms) {
    std::erase_if(replaced, [](const auto& old) { return old.use_count() == 1; });
    if (replaced.empty()) return {};
    std::this_thread::sleep_for(1ms);
  }
  return Error{Fault::kLocal, "a read from the disk does not end"};
}

// RocksDB deletes only files that are named as its own are, and only in its own folder.
Result<Instance::Pointer> Database::State::start_empty(const Error& why) {
  log::error("THE STORE IN {} IS DAMAGED AND STARTS EMPTY: {}", setup.path, why.message);
  const auto destroyed = rocksdb::DestroyDB(setup.path, setup.data);
  if (!destroyed.ok()) return to_error(destroyed);
  return Instance::open(setup);
}

// RocksDB's log and manifest may end in a torn record, so they are begun anew. Meanwhile a second,
// read-only opening serves the hits.
Status Database::State::reopen(const std::function<void()>& on_emptied) {
  if (Status claimed = directory.claim(); !claimed) return claimed;
  const uint64_t room = 2 * setup.index.write_buffer_size + kBlockSize;
  if (Status probed = directory.probe(room); !probed) return probed;
  Result<Instance::Pointer> opened = Error{Fault::kDamaged, "it could not be read"};
  if (current()) opened = Instance::open_for_reading(setup);
  if (opened) {
    replace(*std::move(opened));
    if (Status closed = close_replaced(); !closed) return closed;
    trouble.unwritable = false;  // beforehand, since its threads may have news at once
    opened = Instance::open(setup);
  }
  if (!opened && opened.error().fault == Fault::kDamaged) {
    trouble.unwritable = true;
    replace(nullptr);
    on_emptied();
    if (Status closed = close_replaced(); !closed) return closed;
    trouble.unwritable = false;
    opened = start_empty(opened.error());
  }
  if (!opened) {
    trouble.unwritable = true;
    return opened.error();
  }
  replace(*std::move(opened));
  segment_files.clear();
  return close_replaced();
}

Database::Database(std::unique_ptr<State> state) : state_(std::move(state)) {}
Database::~Database() = default;

Result<std::unique_ptr<Database>> Database::open(const std::string& directory,
                                                 const Options& options) {
  auto state = std::make_unique<State>(directory, options);
  const Status claimed = state->directory.claim();
  Result<Instance::Pointer> opened = claimed ? Instance::open(state->setup) : claimed.error();
  if (!opened && opened.error().fault == Fault::kDamaged) {
    opened = state->start_empty(opened.error());
  }
  if (!opened && opened.error().fault == Fault::kInvalid) return opened.error();
  if (!opened) {
    log::error("THE STORE IN {} CANNOT BE WRITTEN, so misses pass through: {}", directory,
               opened.error().message);
    state->trouble.unwritable = true;
    if (claimed) opened = Instance::open_for_reading(state->setup);
  }
  if (opened) state->instance = *std::move(opened);
  return std::unique_ptr<Database>(new Database(std::move(state)));
}

bool Database::writable() const { return !state_->trouble.unwritable; }

Status Database::heal(const std::function<void()>& on_emptied) {
  State& state = *state_;
  if (!writable()) {
    if (Status reopened = state.reopen(on_emptied); !reopened) return reopened;
    for (const SegmentId segment : std::exchange(state.truncated, {})) delete_segment(segment);
    log::info("the store can be written again");
  }
  if (!state.trouble.index_damaged) return {};
  log::error("THE INDEX IN {} IS DAMAGED, AND IS REBUILT FROM WHAT CAN BE READ", state.setup.path);
  auto rebuilt = state.current()->rebuild_index();
  if (!rebuilt) return rebuilt.error();
  state.replace(*std::move(rebuilt));
  Status closed = state.close_replaced();
  state.trouble.index_damaged = false;
  return closed;
}

Result<uint64_t> Database::write_segment(SegmentId segment, std::span<const Extent> extents) {
  if (!writable()) return kUnwritable;
  const auto instance = state_->current();
  const WithoutSyncs scope;
  const std::string draft = state_->setup.path + kDraftFile;
  unlink(draft.c_str());  // it may be a second link to a segment
  rocksdb::EnvOptions file_options;
  file_options.writable_file_max_buffer_size = 64 * kKiB;  // so that whole blocks are not copied
  rocksdb::SstFileWriter writer(file_options, state_->setup.data, instance->data.get(),
                                /*invalidate_page_cache=*/false);
  auto status = writer.Open(draft);
  const bool begun = status.ok();
  for (const Extent& extent : extents) {
    if (!status.ok()) break;
    status = writer.Put(data_key(segment, extent.object, extent.offset), extent.bytes.view());
    if (extent.bytes.size() >= kWorthATurn) offer_cpu();
  }
  rocksdb::ExternalSstFileInfo file;
  if (status.ok()) status = writer.Finish(&file);
  // A disk without room for this segment may still have room for the index.
  const bool only_the_draft = begun && !status.ok();
  if (status.ok()) {
    rocksdb::IngestExternalFileOptions options;
    options.move_files = true;
    options.write_global_seqno = false;
    options.snapshot_consistency = false;
    status = instance->db->IngestExternalFile(instance->data.get(), {draft}, options);
  }
  if (status.ok()) return file.file_size;
  unlink(draft.c_str());
  return only_the_draft ? to_error(status) : state_->failed(status).error();
}

void Database::delete_segment(SegmentId segment) {
  State& state = *state_;
  const auto instance = state.current();
  if (!instance) return;
  if (!state.segment_files.contains(segment)) {
    for_each_segment(*instance, [&](SegmentId id, const rocksdb::SstFileMetaData& file) {
      state.segment_files[id] = state.setup.path + "/" + file.relative_filename;
    });
  }
  // RocksDB needs room to record a deletion, and keeps the file for as long as any read from
  // before goes on. This frees the space at once.
  const auto file = state.segment_files.extract(segment);
  const bool emptied = file && empty_file(file.mapped());
  if (writable()) {
    const WithoutSyncs scope;
    const std::string first = data_key(segment, 0, 0);
    const std::string last = data_key(segment, ~ObjectId{0}, kNoEnd);
    const rocksdb::Slice begin(first);
    const rocksdb::Slice end(last);
    if (DeleteFilesInRange(instance->db.get(), instance->data.get(), &begin, &end).ok()) return;
    state.trouble.unwritable = true;
  }
  if (emptied) state.truncated.push_back(segment);
}

std::map<SegmentId, uint64_t> Database::segments() const {
  std::map<SegmentId, uint64_t> sizes;
  if (const auto instance = state_->current()) {
    for_each_segment(*instance, [&](SegmentId id, const auto& file) { sizes[id] += file.size; });
  }
  return sizes;
}

Result<Bytes> Database::read_extent(SegmentId segment, ObjectId object, uint64_t offset,
                                    bool may_block) const {
  const auto instance = state_->current();
  if (!instance) return Error{Fault::kDamaged, "the store is not open"};
  const PageCacheOnly scope(!may_block);
  auto pinned = std::make_shared<PinnedValue>();
  pinned->cache = state_->setup.pins;
  rocksdb::ReadOptions options;
  options.verify_checksums = may_block;  // or the scope does
  const auto status = instance->db->Get(options, instance->data.get(),
                                        data_key(segment, object, offset), &pinned->value);
  if (!status.ok()) return to_error(status);
  pinned->account();
  const std::string_view view = pinned->value.ToStringView();
  return Bytes(std::move(pinned), view);
}

void Database::put(std::string key, std::string value) {
  const size_t most = writable() ? kMostUncommitted : kMostUncommittedWhileUnwritable;
  const std::lock_guard lock(state_->mutex);
  Changes& pending = state_->pending;
  // While the disk fails, new records are forgotten rather than piled up.
  if (pending.size() >= most && !pending.contains(key)) {
    if (pending.size() >= 2 * most) return;
    value = std::string();
  }
  pending[std::move(key)] = std::move(value);
}

void Database::erase(std::string key) { put(std::move(key), ""); }

Status Database::commit() {
  {
    const std::lock_guard lock(state_->mutex);
    if (state_->pending.empty()) return {};
    if (!writable()) return kUnwritable;
    state_->committing.swap(state_->pending);
  }
  const auto instance = state_->current();
  rocksdb::ColumnFamilyHandle* const index = instance->index.get();
  rocksdb::WriteBatch batch;
  for (const auto& [key, value] : state_->committing) {
    value.empty() ? batch.Delete(index, key) : batch.Put(index, key, value);
  }
  const auto status = instance->db->Write({}, &batch);
  const std::lock_guard lock(state_->mutex);
  if (!status.ok()) state_->pending.merge(state_->committing);
  state_->committing.clear();
  return status.ok() ? Status() : state_->failed(status);
}

std::optional<std::string> Database::get(const std::string& key, bool may_block) const {
  {
    const std::lock_guard lock(state_->mutex);
    for (const Changes* changes : {&state_->pending, &state_->committing}) {
      if (const auto found = changes->find(key); found != changes->end()) return found->second;
    }
  }
  const auto instance = state_->current();
  if (!instance) return "";
  rocksdb::ReadOptions options;
  if (!may_block) options.read_tier = rocksdb::kBlockCacheTier;
  std::string value;
  const auto status = instance->db->Get(options, instance->index.get(), key, &value);
  if (status.IsNotFound()) return "";
  // Without the disk, RocksDB also reports "found, and empty" when it cannot tell.
  if (!may_block && (!status.ok() || value.empty())) return std::nullopt;
  if (status.ok()) return value;
  if (to_error(status).fault == Fault::kDamaged) state_->trouble.index_damaged = true;
  return "";
}

Status Database::scan(const std::string& prefix, const std::string& first,
                      const Visitor& visit) const {
  const auto instance = state_->current();
  return instance ? instance->scan(prefix, first, visit) : Status();
}

void Database::collect_garbage_with(GarbageTest test) {
  state_->setup.filter.test = std::move(test);
  state_->setup.filter.armed = true;
}

void Database::compact_index() {
  if (!writable()) return;
  const auto instance = state_->current();
  instance->db->CompactRange({}, instance->index.get(), nullptr, nullptr);
}

uint64_t Database::index_bytes() const {
  const auto instance = state_->current();
  if (!instance) return 0;
  using Properties = rocksdb::DB::Properties;
  uint64_t tables = 0;
  uint64_t log = 0;  // what is in the write buffers is also in the log
  instance->db->GetIntProperty(instance->index.get(), Properties::kTotalSstFilesSize, &tables);
  instance->db->GetIntProperty(instance->index.get(), Properties::kCurSizeAllMemTables, &log);
  return tables + log + state_->setup.data.max_manifest_file_size;
}

}  // namespace tiercache::store
