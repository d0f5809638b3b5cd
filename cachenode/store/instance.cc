#include "cachenode/store/instance.h"

#include <rocksdb/cache.h>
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

using Iterator = std::unique_ptr<rocksdb::Iterator>;

bool is_damage(const rocksdb::Status& status) {
  return status.IsCorruption() || status.IsNotFound() || status.IsPathNotFound() ||
         status.IsInvalidArgument() || status.IsNotSupported();
}

// RocksDB's own log would grow in the data directory. Failures reach ours as statuses.
struct SilentLogger : rocksdb::Logger {
  using Logger::Logv;
  void Logv(const char* /*format*/, va_list /*arguments*/) override {}
};

rocksdb::BlockBasedTableOptions checksummed_table(std::shared_ptr<rocksdb::Cache> cache) {
  rocksdb::BlockBasedTableOptions table;
  table.checksum = rocksdb::kXXH3;  // five times as fast as Debian's build of CRC32C
  table.format_version = 5;         // file_system.cc knows this one's footer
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
  options.create_missing_column_families = true;
  options.paranoid_checks = false;  // one damaged file is a miss, not a store that will not open
  options.allow_fallocate = false;  // preallocation counts as disk
  options.max_manifest_file_size = std::clamp(sizes.capacity / 1024, 64 * kKiB, 64 * kMiB);
  options.max_open_files = 400;
  options.compaction_readahead_size = 0;  // it would read past the ends of tables
  options.table_cache_numshardbits = 2;
  options.max_file_opening_threads = 1;
  options.skip_stats_update_on_db_open = true;
  options.stats_dump_period_sec = options.stats_persist_period_sec = 0;
  options.max_bgerror_resume_count = 0;
  options.db_host_id = "";  // or every table names the machine
  options.info_log = std::make_shared<SilentLogger>();
  return options;
}

Instance::Family own(const std::shared_ptr<rocksdb::DB>& db, rocksdb::ColumnFamilyHandle* family) {
  return {family, [db](auto* handle) { db->DestroyColumnFamilyHandle(handle); }};
}

bool holds_tables(const Setup& setup) {
  std::vector<std::string> names;
  setup.data.env->GetChildren(setup.path, &names);
  return std::any_of(names.begin(), names.end(),
                     [](const std::string& name) { return name.ends_with(".sst"); });
}

Result<Instance::Pointer> open_instance(const Setup& setup, bool writable) {
  const std::vector<rocksdb::ColumnFamilyDescriptor> wanted{
      {rocksdb::kDefaultColumnFamilyName, setup.data}, {kIndexFamily, setup.index}};
  rocksdb::DBOptions options = setup.data;
  options.create_if_missing = writable && !holds_tables(setup);  // or a loss would go unreported
  std::vector<rocksdb::ColumnFamilyHandle*> families;
  rocksdb::DB* opened = nullptr;
  const auto status =
      writable ? rocksdb::DB::Open(options, setup.path, wanted, &families, &opened)
               : rocksdb::DB::OpenForReadOnly(options, setup.path, wanted, &families, &opened);
  if (!status.ok()) return to_error(status);
  const std::shared_ptr<rocksdb::DB> db(opened);
  if (writable) unlink((setup.path + kDraftFile).c_str());
  return Instance::Pointer(new Instance{setup, db, own(db, families[0]), own(db, families[1])});
}

Iterator iterate(const Instance& instance) {
  rocksdb::ReadOptions options;
  options.fill_cache = false;
  return Iterator(instance.db->NewIterator(options, instance.index.get()));
}

// The first key that can be read beyond the damage that follows `last`; empty if there is none.
// It leaps ever further until it lands on a record, and then walks back to the damage.
std::string key_past_damage(const Instance& instance, const std::string& last) {
  Iterator at;
  for (std::string leap = last; !leap.empty() && !(at && at->Valid()); leap.pop_back()) {
    if (leap.back() == '\xff') continue;
    ++leap.back();
    (at = iterate(instance))->Seek(leap);
  }
  if (!at || !at->Valid()) (at = iterate(instance))->SeekToLast();
  std::string found;
  for (; at->Valid() && at->key().compare(last) > 0; at->Prev()) found = at->key().ToString();
  return found;
}

}  // namespace

Error to_error(const rocksdb::Status& status) {
  std::string message = status.ToString();
  if (is_damage(status)) return {Fault::kDamaged, std::move(message)};
  const auto says = [&](int cause) {
    return message.ends_with(std::generic_category().message(cause));
  };
  const bool denied = says(EACCES) || says(EAGAIN);  // the latter of its lock
  return {denied ? Fault::kInvalid : Fault::kLocal, std::move(message)};
}

void Trouble::OnBackgroundError(rocksdb::BackgroundErrorReason reason, rocksdb::Status* error) {
  if (reason == rocksdb::BackgroundErrorReason::kCompaction && is_damage(*error)) {
    index_damaged = true;
    return;
  }
  unwritable = true;
  // Or it would try again for ever, while writers wait.
  *error = rocksdb::Status(*error, rocksdb::Status::kHardError);
}

void Trouble::OnErrorRecoveryBegin(rocksdb::BackgroundErrorReason /*reason*/,
                                   rocksdb::Status /*error*/, bool* automatic) {
  *automatic = false;  // Database::heal() does it
}

Setup::Setup(std::string folder, const Database::Options& sizes)
    : path(std::move(folder)),
      pins(rocksdb::NewLRUCache(0, 4)),
      data(database_options(sizes), data_options(pins)),
      index(index_options(sizes, filter)) {
  data.listeners.push_back(trouble);
}

Result<Instance::Pointer> Instance::open(const Setup& setup) { return open_instance(setup, true); }

Result<Instance::Pointer> Instance::open_for_reading(const Setup& setup) {
  return open_instance(setup, false);
}

Status Instance::scan(const std::string& prefix, const std::string& first,
                      const Database::Visitor& visit) const {
  std::string last = std::max(prefix, first);
  do {
    const Iterator at = iterate(*this);
    for (at->Seek(last); at->Valid(); at->Next()) {
      const std::string_view key = at->key().ToStringView();
      if (!key.starts_with(prefix) || !visit(key, at->value().ToStringView())) return {};
      last = key;
    }
    if (at->status().ok()) return {};
    if (!is_damage(at->status())) return to_error(at->status());
    setup.trouble->index_damaged = true;
    last = key_past_damage(*this, last);
  } while (!last.empty());
  return {};
}

Result<Instance::Pointer> Instance::rebuild_index() const {
  const std::string draft = setup.path + kDraftFile;
  unlink(draft.c_str());  // it may be a second link to a segment
  rocksdb::SstFileWriter writer({}, {setup.data, setup.index});
  rocksdb::Status status = writer.Open(draft);
  bool any = false;
  const Status scanned = scan("", "", [&](std::string_view key, std::string_view value) {
    if (status.ok()) status = writer.Put(key, value);
    any = true;
    return status.ok();
  });
  if (status.ok() && any) status = writer.Finish();
  if (!scanned || !status.ok()) {
    unlink(draft.c_str());
    return scanned ? to_error(status) : scanned.error();
  }
  rocksdb::ColumnFamilyHandle* created = nullptr;
  status = db->DropColumnFamily(index.get());
  if (status.ok()) status = db->CreateColumnFamily(setup.index, kIndexFamily, &created);
  const Family fresh = status.ok() ? own(db, created) : nullptr;
  rocksdb::IngestExternalFileOptions options;
  options.move_files = true;
  options.write_global_seqno = false;
  if (status.ok() && any) status = db->IngestExternalFile(created, {draft}, options);
  unlink(draft.c_str());
  if (status.ok()) return Pointer(new Instance{setup, db, data, fresh});
  setup.trouble->unwritable = true;
  return to_error(status);
}

}  // namespace tiercache::store
