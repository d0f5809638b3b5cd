#include "cachenode/store/database.h"

#include <absl/container/flat_hash_map.h>
#include <rocksdb/cache.h>
#include <rocksdb/compaction_filter.h>
#include <rocksdb/convenience.h>
#include <rocksdb/db.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/sst_file_writer.h>
#include <rocksdb/table.h>
#include <unistd.h>

#include <algorithm>

#include "cachenode/store/file_system.h"
#include "common/units.h"

namespace tiercache::store {
namespace {

constexpr const char* kIndexFamily = "index";
constexpr size_t kMostUncommitted = 200'000;

using Changes = absl::flat_hash_map<std::string, std::string>;  // "" erases

Error failure(const rocksdb::Status& status) {
  const bool damaged = status.IsCorruption() || status.IsNotFound() || status.IsPathNotFound() ||
                       status.IsInvalidArgument();
  return {damaged ? Fault::kDamaged : Fault::kLocal, status.ToString()};
}

std::string data_key(SegmentId segment, ObjectId object, uint64_t offset) {
  std::string key;
  key.reserve(24);
  for (const uint64_t part : {segment, object, offset}) append_number(key, part);
  return key;
}

// RocksDB's own log would grow in the data directory. Failures reach ours as statuses.
struct SilentLogger : rocksdb::Logger {
  using Logger::Logv;
  void Logv(const char* /*format*/, va_list /*arguments*/) override {}
};

struct GarbageFilter : rocksdb::CompactionFilter {
  const char* Name() const override { return "tiercache.garbage"; }
  bool Filter(int /*level*/, const rocksdb::Slice& key, const rocksdb::Slice& value,
              std::string* /*new_value*/, bool* /*changed*/) const override {
    return armed && test(key.ToStringView(), value.ToStringView());
  }

  Database::GarbageTest test;
  std::atomic<bool> armed{false};
};

// A value in the memory that RocksDB read it into.
struct PinnedValue : Buffer {
  void account() { hold(const_cast<char*>(value.data()), value.size()); }

  std::shared_ptr<rocksdb::Cache> cache;  // must outlive the pin
  rocksdb::PinnableSlice value;
};

rocksdb::BlockBasedTableOptions checksummed_table(std::shared_ptr<rocksdb::Cache> cache) {
  rocksdb::BlockBasedTableOptions table;
  table.checksum = rocksdb::kXXH3;  // five times as fast as Debian's build of CRC32C
  table.block_cache = std::move(cache);
  return table;
}

rocksdb::ColumnFamilyOptions data_options(std::shared_ptr<rocksdb::Cache> cache) {
  auto table = checksummed_table(std::move(cache));
  table.block_size = 16 * kKiB;
  rocksdb::ColumnFamilyOptions options;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  options.compression = rocksdb::kNoCompression;
  options.disable_auto_compactions = true;
  return options;
}

rocksdb::ColumnFamilyOptions index_options(const Database::Options& sizes,
                                           const GarbageFilter& filter) {
  auto table = checksummed_table(rocksdb::NewLRUCache(sizes.cache_bytes, 2));
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  rocksdb::ColumnFamilyOptions options;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  options.compression = rocksdb::kLZ4Compression;
  options.write_buffer_size = std::clamp(sizes.capacity / 256, 64 * kKiB, 8 * kMiB);
  options.target_file_size_base = options.write_buffer_size;
  options.max_bytes_for_level_base = 4 * options.write_buffer_size;
  options.level_compaction_dynamic_level_bytes = true;
  options.compaction_filter = &filter;
  return options;
}

rocksdb::DBOptions database_options(const Database::Options& sizes) {
  rocksdb::DBOptions options;
  options.env = &segment_environment();
  options.avoid_unnecessary_blocking_io = true;
  options.create_if_missing = true;
  options.create_missing_column_families = true;
  options.paranoid_checks = false;  // one damaged file is a miss, not a store that will not open
  options.allow_fallocate = false;  // preallocation counts as disk
  options.max_manifest_file_size = std::clamp(sizes.capacity / 1024, 64 * kKiB, 64 * kMiB);
  options.max_open_files = 400;
  options.table_cache_numshardbits = 2;
  options.max_file_opening_threads = 1;
  options.skip_stats_update_on_db_open = true;
  options.stats_dump_period_sec = options.stats_persist_period_sec = 0;
  options.info_log = std::make_shared<SilentLogger>();
  return options;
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
  ~State() {
    for (auto* family : families) db->DestroyColumnFamilyHandle(family);
  }
  rocksdb::ColumnFamilyHandle* data() const { return families[0]; }
  rocksdb::ColumnFamilyHandle* index() const { return families[1]; }

  std::string path;
  GarbageFilter filter;
  // It has no room and keeps nothing: it is there so that a read can be pinned instead of copied.
  std::shared_ptr<rocksdb::Cache> pins = rocksdb::NewLRUCache(0, 4);
  rocksdb::Options segment_options;
  std::unique_ptr<rocksdb::DB> db;
  std::vector<rocksdb::ColumnFamilyHandle*> families;

  std::mutex mutex;
  Changes pending;
  Changes committing;  // changed only by commit(), under the lock
};

Database::Database(std::unique_ptr<State> state) : state_(std::move(state)) {}
Database::~Database() = default;

Result<std::unique_ptr<Database>> Database::open(const std::string& path, const Options& options) {
  auto state = std::make_unique<State>();
  state->path = path;
  state->segment_options = {database_options(options), data_options(state->pins)};
  const std::vector<rocksdb::ColumnFamilyDescriptor> families{
      {rocksdb::kDefaultColumnFamilyName, state->segment_options},
      {kIndexFamily, index_options(options, state->filter)}};
  rocksdb::DB* db = nullptr;
  const auto status =
      rocksdb::DB::Open(state->segment_options, path, families, &state->families, &db);
  if (!status.ok()) return failure(status);
  state->db.reset(db);
  unlink((path + kDraftFile).c_str());
  return std::unique_ptr<Database>(new Database(std::move(state)));
}

Status Database::destroy(const std::string& path) {
  const auto status = rocksdb::DestroyDB(path, {database_options({}), {}});
  if (!status.ok()) return failure(status);
  return {};
}

Result<uint64_t> Database::write_segment(SegmentId segment, std::span<const Extent> extents) {
  const WithoutSyncs scope;
  const std::string draft = state_->path + kDraftFile;
  unlink(draft.c_str());  // it may be a second link to a segment
  rocksdb::EnvOptions file_options;
  file_options.writable_file_max_buffer_size = 64 * kKiB;  // so that whole blocks are not copied
  rocksdb::SstFileWriter writer(file_options, state_->segment_options, state_->data(),
                                /*invalidate_page_cache=*/false);
  auto status = writer.Open(draft);
  for (const Extent& extent : extents) {
    if (!status.ok()) break;
    status = writer.Put(data_key(segment, extent.object, extent.offset), extent.bytes.view());
  }
  rocksdb::ExternalSstFileInfo file;
  if (status.ok()) status = writer.Finish(&file);
  if (status.ok()) {
    rocksdb::IngestExternalFileOptions options;
    options.move_files = true;
    options.write_global_seqno = false;
    options.snapshot_consistency = false;
    status = state_->db->IngestExternalFile(state_->data(), {draft}, options);
  }
  if (status.ok()) return file.file_size;
  unlink(draft.c_str());
  state_->db->Resume();
  return failure(status);
}

void Database::delete_segment(SegmentId segment) {
  const WithoutSyncs scope;
  const std::string first = data_key(segment, 0, 0);
  const std::string last = data_key(segment, ~ObjectId{0}, kNoEnd);
  const rocksdb::Slice begin(first);
  const rocksdb::Slice end(last);
  // If this fails, the file is found without a manifest at the next start and deleted then.
  rocksdb::DeleteFilesInRange(state_->db.get(), state_->data(), &begin, &end);
}

std::map<SegmentId, uint64_t> Database::segments() const {
  rocksdb::ColumnFamilyMetaData metadata;
  state_->db->GetColumnFamilyMetaData(state_->data(), &metadata);
  std::map<SegmentId, uint64_t> sizes;
  for (const auto& level : metadata.levels) {
    for (const auto& file : level.files) {
      std::string_view key = file.smallestkey;
      sizes[take_number(key)] += file.size;
    }
  }
  return sizes;
}

Result<Bytes> Database::read_extent(SegmentId segment, ObjectId object, uint64_t offset,
                                    bool may_block) const {
  const PageCacheOnly scope(!may_block);
  auto pinned = std::make_shared<PinnedValue>();
  pinned->cache = state_->pins;
  rocksdb::ReadOptions options;
  options.verify_checksums = may_block;  // or the scope does
  const auto status =
      state_->db->Get(options, state_->data(), data_key(segment, object, offset), &pinned->value);
  if (!status.ok()) return failure(status);
  pinned->account();
  const std::string_view view = pinned->value.ToStringView();
  return Bytes(std::move(pinned), view);
}

void Database::put(std::string key, std::string value) {
  const std::lock_guard lock(state_->mutex);
  // While the disk fails, new records are forgotten rather than piled up.
  if (state_->pending.size() >= kMostUncommitted && !value.empty()) value.clear();
  if (state_->pending.size() < 2 * kMostUncommitted)
    state_->pending[std::move(key)] = std::move(value);
}

void Database::erase(std::string key) { put(std::move(key), ""); }

Status Database::commit() {
  {
    const std::lock_guard lock(state_->mutex);
    if (state_->pending.empty()) return {};
    state_->committing.swap(state_->pending);
  }
  rocksdb::WriteBatch batch;
  for (const auto& [key, value] : state_->committing) {
    value.empty() ? batch.Delete(state_->index(), key) : batch.Put(state_->index(), key, value);
  }
  const auto status = state_->db->Write({}, &batch);
  if (!status.ok()) state_->db->Resume();
  const std::lock_guard lock(state_->mutex);
  if (!status.ok()) state_->pending.merge(state_->committing);
  state_->committing.clear();
  if (!status.ok()) return failure(status);
  return {};
}

std::optional<std::string> Database::get(const std::string& key, bool may_block) const {
  {
    const std::lock_guard lock(state_->mutex);
    for (const Changes* changes : {&state_->pending, &state_->committing}) {
      if (const auto found = changes->find(key); found != changes->end()) return found->second;
    }
  }
  rocksdb::ReadOptions options;
  if (!may_block) options.read_tier = rocksdb::kBlockCacheTier;
  std::string value;
  const auto status = state_->db->Get(options, state_->index(), key, &value);
  // Without the disk, RocksDB also reports "found, and empty" when it cannot tell.
  if (!may_block && !status.IsNotFound() && (!status.ok() || value.empty())) return std::nullopt;
  return status.ok() ? value : "";
}

Status Database::scan(const std::string& prefix, const std::string& first,
                      const Visitor& visit) const {
  rocksdb::ReadOptions options;
  options.fill_cache = false;
  const std::unique_ptr<rocksdb::Iterator> at(state_->db->NewIterator(options, state_->index()));
  for (at->Seek(std::max(prefix, first)); at->Valid() && at->key().starts_with(prefix);
       at->Next()) {
    if (!visit(at->key().ToStringView(), at->value().ToStringView())) break;
  }
  if (!at->status().ok()) return failure(at->status());
  return {};
}

void Database::collect_garbage_with(GarbageTest test) {
  state_->filter.test = std::move(test);
  state_->filter.armed = true;
}

void Database::compact_index() { state_->db->CompactRange({}, state_->index(), nullptr, nullptr); }

uint64_t Database::index_bytes() const {
  uint64_t tables = 0;
  uint64_t log = 0;  // what is in the write buffers is also in the log
  state_->db->GetIntProperty(state_->index(), rocksdb::DB::Properties::kTotalSstFilesSize, &tables);
  state_->db->GetIntProperty(state_->index(), rocksdb::DB::Properties::kCurSizeAllMemTables, &log);
  return tables + log + state_->segment_options.max_manifest_file_size;
}

}  // namespace tiercache::store
