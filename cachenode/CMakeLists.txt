find_package(spdlog REQUIRED)

tiercache_library(log SOURCES log.cc PUBLIC fmt::fmt PRIVATE tiercache_common spdlog::spdlog)
tiercache_library(cpu_sharing SOURCES cpu_sharing.cc)

add_subdirectory(policy)
add_subdirectory(store)
add_subdirectory(core)
add_subdirectory(grpc)
add_subdirectory(upstream)
add_subdirectory(http)
add_subdirectory(admin)
add_subdirectory(p2p)

find_package(tomlplusplus REQUIRED)
tiercache_library(config SOURCES command_line.cc config_file.cc reload.cc
  PUBLIC tiercache_common PRIVATE tomlplusplus::tomlplusplus)

add_executable(tiercached heap.cc main.cc node.cc secrets.cc settings.cc)
target_link_libraries(tiercached PRIVATE tiercache_admin tiercache_config tiercache_grpc
                      tiercache_http tiercache_p2p tiercache_proto OpenSSL::Crypto)
tiercache_seldom_run(command_line.cc config_file.cc main.cc node.cc reload.cc secrets.cc
                     settings.cc)
