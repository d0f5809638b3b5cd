# client.h is the library's only public header.
tiercache_library(client
  SOURCES client.cc file_output.cc held_output.cc minisign.cc node_source.cc origin_source.cc
          output.cc router.cc source.cc transfer.cc verifier.cc
  PUBLIC tiercache_common
  PRIVATE tiercache_proto tiercache_resolver CURL::libcurl OpenSSL::Crypto PkgConfig::xxhash)
add_library(tiercache::client ALIAS tiercache_client)

if(NOT TIERCACHE_PROGRAMS)
  return()
endif()
find_package(CLI11 REQUIRED)
find_package(nlohmann_json REQUIRED)

tiercache_library(wish_list SOURCES cli/wish_list.cc PUBLIC tiercache_common)

add_executable(tiercache cli/arguments.cc cli/caches.cc cli/main.cc cli/operate.cc cli/prefetch.cc
                         cli/print.cc cli/progress_bar.cc cli/reports.cc)
target_link_libraries(tiercache PRIVATE tiercache_client CLI11::CLI11 nlohmann_json::nlohmann_json
                                        fmt::fmt tiercache_proto tiercache_resolver
                                        tiercache_wish_list)
tiercache_seldom_run(cli/arguments.cc cli/caches.cc cli/operate.cc cli/prefetch.cc cli/print.cc
                     cli/reports.cc)
