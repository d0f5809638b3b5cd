tiercache_library(resolver
                  SOURCES answer.cc dns.cc health.cc notebook.cc parents.cc record_watch.cc
                          rendezvous.cc
                  PUBLIC tiercache_common
                  PRIVATE PkgConfig::cares resolv Threads::Threads)
