find_library(PROMETHEUS_LIBRARY prometheus-cpp-core REQUIRED)

# The status page is built into the program.
foreach(file index.html status.css status.js)
  string(REGEX REPLACE ".*[.]" "" kind ${file})
  file(READ page/${file} ${kind})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS page/${file})
endforeach()
configure_file(page/page.h.in page.h @ONLY)

tiercache_library(admin
  SOURCES access_log.cc journal.cc links.cc metrics.cc prefetch.cc server.cc service.cc status.cc
          tracer.cc tree.cc
  PUBLIC tiercache_core tiercache_resolver
  PRIVATE tiercache_completion tiercache_grpc tiercache_http tiercache_proto ${PROMETHEUS_LIBRARY})
target_include_directories(tiercache_admin SYSTEM PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
tiercache_seldom_run(links.cc prefetch.cc service.cc tracer.cc tree.cc)
