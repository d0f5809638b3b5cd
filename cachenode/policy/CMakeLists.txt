tiercache_library(policy
  SOURCES adaptive.cc by_range.cc chunk.cc heap.cc partial.cc policy.cc queues.cc ranked.cc
          replicas.cc shelf.cc trials.cc
  PUBLIC tiercache_common)
