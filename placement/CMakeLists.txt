find_package(CLI11 REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(ZLIB REQUIRED)

tiercache_library(table
  SOURCES command.cc table/headings.cc table/input.cc table/output.cc table/rows.cc
  PUBLIC tiercache_common fmt::fmt
  PRIVATE ZLIB::ZLIB PkgConfig::zstd)

tiercache_library(trace
  SOURCES trace/columns.cc trace/json_log.cc trace/logs.cc trace/reader.cc
  PUBLIC tiercache_table
  PRIVATE nlohmann_json::nlohmann_json)

tiercache_library(simulator
  SOURCES analyze/command.cc analyze/popularity.cc
          simulate/cache.cc simulate/chart.cc simulate/command.cc simulate/neighbourhoods.cc
          simulate/offline.cc simulate/progress.cc simulate/report.cc simulate/run.cc
          simulate/survey.cc simulate/sweep.cc
          workload/command.cc workload/generator.cc workload/swarm.cc
  PUBLIC tiercache_policy tiercache_trace
  PRIVATE Threads::Threads)

add_subdirectory(place)

add_executable(tiercache-plan main.cc)
tiercache_seldom_run(main.cc)
target_link_libraries(tiercache-plan PRIVATE CLI11::CLI11 tiercache_place tiercache_simulator)
