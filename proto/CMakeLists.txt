find_program(GRPC_CPP_PLUGIN grpc_cpp_plugin REQUIRED)

set(out ${CMAKE_CURRENT_BINARY_DIR})
set(messages)
set(services)
foreach(name admin cache torrents)
  set(stem ${out}/tiercache/v1/${name})
  add_custom_command(
    OUTPUT ${stem}.pb.cc ${stem}.pb.h ${stem}.grpc.pb.cc ${stem}.grpc.pb.h
    COMMAND protobuf::protoc -I ${CMAKE_CURRENT_SOURCE_DIR} --cpp_out=${out} --grpc_out=${out}
            --plugin=protoc-gen-grpc=${GRPC_CPP_PLUGIN} tiercache/v1/${name}.proto
    DEPENDS tiercache/v1/${name}.proto)
  list(APPEND messages ${stem}.pb.cc)
  list(APPEND services ${stem}.grpc.pb.cc)
endforeach()

tiercache_seldom_run(${out}/tiercache/v1/admin.pb.cc ${out}/tiercache/v1/admin.grpc.pb.cc)

# The messages alone, for code that must not depend on gRPC.
tiercache_library(messages SOURCES ${messages} PUBLIC protobuf::libprotobuf)
target_include_directories(tiercache_messages SYSTEM PUBLIC $<BUILD_INTERFACE:${out}>)

tiercache_library(proto SOURCES ${services} block_codec.cc credentials.cc json.cc
                  response_codec.cc transport.cc
                  PUBLIC tiercache_messages tiercache_common PkgConfig::grpc
                  PRIVATE OpenSSL::Crypto PkgConfig::zstd)
