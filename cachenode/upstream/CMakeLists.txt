tiercache_library(upstream
  SOURCES curl_multi.cc curl_transfer.cc freshness.cc ftp_origin.cc http_origin.cc origin.cc
          origin_guard.cc parent.cc redirects.cc router.cc
  PUBLIC tiercache_core tiercache_resolver
  PRIVATE tiercache_completion tiercache_proto CURL::libcurl OpenSSL::SSL)
