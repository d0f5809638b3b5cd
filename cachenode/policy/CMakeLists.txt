tiercache_library(policy
  SOURCES heap.cc policy.cc queues.cc ranked.cc
  PUBLIC tiercache_common absl::flat_hash_set)
