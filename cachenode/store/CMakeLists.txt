find_library(ROCKSDB_LIBRARY rocksdb REQUIRED)

tiercache_library(store
  SOURCES bytes.cc database.cc directory.cc file_system.cc history.cc instance.cc ledger.cc
          object.cc pins.cc ram_tier.cc segment_log.cc store.cc
  PUBLIC tiercache_common tiercache_policy absl::flat_hash_map absl::inlined_vector
  PRIVATE tiercache_cpu_sharing ${ROCKSDB_LIBRARY} tiercache_log Threads::Threads)
