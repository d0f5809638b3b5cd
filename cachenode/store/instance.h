// One opening of RocksDB, with this store's options. For database.cc alone.
#pragma once

#include <rocksdb/compaction_filter.h>
#include <rocksdb/db.h>
#include <rocksdb/listener.h>

#include <atomic>
#include <memory>

#include "cachenode/store/database.h"

namespace tiercache::store {

// kDamaged if the files are at fault, kInvalid if only the operator can help, and else kLocal.
Error to_error(const rocksdb::Status& status);

// What has gone wrong and is not yet mended. RocksDB's own threads report here too.
struct Trouble : rocksdb::EventListener {
  void OnBackgroundError(rocksdb::BackgroundErrorReason reason, rocksdb::Status* error) override;
  void OnErrorRecoveryBegin(rocksdb::BackgroundErrorReason reason, rocksdb::Status error,
                            bool* automatic) override;

  std::atomic<bool> unwritable{false};
  std::atomic<bool> index_damaged{false};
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

// What the openings of one database share. It must outlive them.
struct Setup {
  Setup(std::string folder, const Database::Options& sizes);

  const std::string path;
  const std::shared_ptr<Trouble> trouble = std::make_shared<Trouble>();
  GarbageFilter filter;
  // It has no room and keeps nothing: it is there so that a read can be pinned instead of copied.
  const std::shared_ptr<rocksdb::Cache> pins;
  rocksdb::Options data;  // with the options of the database as a whole
  rocksdb::ColumnFamilyOptions index;
};

struct Instance {
  using Pointer = std::shared_ptr<const Instance>;
  using Family = std::shared_ptr<rocksdb::ColumnFamilyHandle>;

  static Result<Pointer> open(const Setup& setup);
  // Writes nothing, so it works on a disk that is full.
  static Result<Pointer> open_for_reading(const Setup& setup);

  // As Database::scan. It passes over damage, and reports that as trouble.
  Status scan(const std::string& prefix, const std::string& first,
              const Database::Visitor& visit) const;
  // Replaces the index by its readable records, since RocksDB cannot compact past damage. This
  // instance can still be read; nothing may be written meanwhile.
  Result<Pointer> rebuild_index() const;

  const Setup& setup;
  std::shared_ptr<rocksdb::DB> db;
  Family data;
  Family index;
};

}  // namespace tiercache::store
