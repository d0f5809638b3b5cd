tiercache_library(common
  SOURCES address.cc bencode.cc hash.cc http_fields.cc name.cc range.cc rate.cc text.cc text_file.cc
          units.cc
  PRIVATE absl::strings CURL::libcurl OpenSSL::Crypto PkgConfig::xxhash fmt::fmt)
target_compile_definitions(tiercache_common PUBLIC TIERCACHE_VERSION="${PROJECT_VERSION}")
