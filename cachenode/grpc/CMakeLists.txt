# Shared with upstream/, which is the other end of the same protocol.
tiercache_library(completion SOURCES completion.cc PUBLIC tiercache_async PRIVATE PkgConfig::grpc)

find_library(GRPC_REFLECTION_LIBRARY grpc++_reflection REQUIRED)
tiercache_library(grpc SOURCES server.cc translate.cc
  PUBLIC tiercache_core
  PRIVATE tiercache_completion tiercache_proto tiercache_http_fields ${GRPC_REFLECTION_LIBRARY})
