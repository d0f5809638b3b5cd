find_package(pugixml REQUIRED)
pkg_check_modules(cbc REQUIRED IMPORTED_TARGET cbc)
pkg_check_modules(icu REQUIRED IMPORTED_TARGET icu-uc)

tiercache_library(place_model
  SOURCES model/demand.cc model/names.cc model/routes.cc model/savings.cc model/topology.cc
          methods/bound.cc methods/danzig.cc methods/exact.cc methods/greedy.cc methods/milp.cc
  PUBLIC tiercache_common
  PRIVATE fmt::fmt PkgConfig::icu PkgConfig::cbc Threads::Threads)

tiercache_library(place_input
  SOURCES input/cells.cc input/demand_table.cc input/draft.cc input/gml.cc input/line_formats.cc
          input/link_table.cc input/network.cc input/tables.cc input/xml.cc
  PUBLIC tiercache_place_model tiercache_table
  PRIVATE pugixml::pugixml)

set(output_sources output/emit.cc output/figures.cc output/json.cc output/report.cc
                   output/summary.cc)
tiercache_library(place
  SOURCES command.cc plan.cc study.cc replay/journeys.cc replay/replay.cc
          output/hierarchy.cc output/layout.cc ${output_sources}
  PUBLIC tiercache_place_input tiercache_simulator
  PRIVATE nlohmann_json::nlohmann_json)
tiercache_seldom_run(command.cc plan.cc ${output_sources})
