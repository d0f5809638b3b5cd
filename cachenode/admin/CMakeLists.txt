find_library(PROMETHEUS_LIBRARY prometheus-cpp-core REQUIRED)

tiercache_library(admin SOURCES access_log.cc metrics.cc server.cc
  PUBLIC tiercache_core tiercache_resolver PRIVATE tiercache_http ${PROMETHEUS_LIBRARY})
