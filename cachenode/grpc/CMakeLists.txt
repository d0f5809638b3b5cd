# Shared with upstream/, which is the other end of the same protocol.
tiercache_library(completion SOURCES channels.cc completion.cc
  PUBLIC tiercache_async PRIVATE tiercache_proto)

find_path(HEALTH_PROTO_DIR health.proto REQUIRED
          PATHS /usr/share /usr/local/share PATH_SUFFIXES grpc-proto/grpc/health/v1)
set(out ${CMAKE_CURRENT_BINARY_DIR})
set(health ${out}/health.pb.cc ${out}/health.grpc.pb.cc)
add_custom_command(
  OUTPUT ${health} ${out}/health.pb.h ${out}/health.grpc.pb.h
  COMMAND protobuf::protoc -I ${HEALTH_PROTO_DIR} --cpp_out=${out} --grpc_out=${out}
          --plugin=protoc-gen-grpc=${GRPC_CPP_PLUGIN} health.proto)
tiercache_library(health SOURCES health.cc ${health} PRIVATE protobuf::libprotobuf PkgConfig::grpc)
target_include_directories(tiercache_health SYSTEM PRIVATE ${out})
tiercache_seldom_run(health.cc ${health})

find_library(GRPC_REFLECTION_LIBRARY grpc++_reflection REQUIRED)
tiercache_library(grpc SOURCES acceptor.cc library_log.cc security.cc server.cc translate.cc
  PUBLIC tiercache_core
  PRIVATE tiercache_completion tiercache_health tiercache_proto
          tiercache_http_wire ${GRPC_REFLECTION_LIBRARY})
