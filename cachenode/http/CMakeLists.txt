# Sockets and messages, which the admin port uses too.
tiercache_library(http_wire SOURCES connection.cc listener.cc page_lender.cc request_parser.cc
  PUBLIC tiercache_core PRIVATE OpenSSL::SSL)

tiercache_library(http
  SOURCES body_sender.cc conditions.cc exchange.cc response_head.cc server.cc targets.cc tunnel.cc
  PUBLIC tiercache_http_wire tiercache_upstream)
