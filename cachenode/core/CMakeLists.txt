find_package(Boost 1.81 REQUIRED)

# Asio's own code is compiled once, here, instead of in every file that uses it.
tiercache_library(async SOURCES asio.cc async.cc PUBLIC Boost::headers Threads::Threads
                  PRIVATE tiercache_cpu_sharing tiercache_log)
target_compile_definitions(tiercache_async PUBLIC BOOST_ASIO_SEPARATE_COMPILATION
                           BOOST_ASIO_NO_DEPRECATED BOOST_ASIO_NO_TS_EXECUTORS)
# Clang 14, which builds the fuzzers, cannot assemble a coroutine with this check.
target_compile_options(tiercache_async PUBLIC $<$<CXX_COMPILER_ID:Clang>:-fno-sanitize=function>)
# GCC 12 mistakes Asio's coroutine frames for mismatched allocations (GCC bug 109224).
target_compile_options(tiercache_async PUBLIC $<$<CXX_COMPILER_ID:GNU>:-Wno-mismatched-new-delete>)

set(record ${CMAKE_CURRENT_BINARY_DIR}/name_record.pb)
add_custom_command(
  OUTPUT ${record}.cc ${record}.h
  COMMAND protobuf::protoc -I ${CMAKE_CURRENT_SOURCE_DIR} -I ${PROJECT_SOURCE_DIR}/proto
          --cpp_out=${CMAKE_CURRENT_BINARY_DIR} name_record.proto
  DEPENDS name_record.proto)

tiercache_library(core
  SOURCES accounting.cc admission.cc cache.cc client_rules.cc fill.cc hasher.cc headers.cc lookup.cc
          mirrors.cc model.cc names.cc purge.cc reader.cc repositories.cc sizes.cc wire.cc
          ${record}.cc
  PUBLIC tiercache_async tiercache_store tiercache_messages tiercache_log
  PRIVATE tiercache_cpu_sharing)
target_include_directories(tiercache_core SYSTEM PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
