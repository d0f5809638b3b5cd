tiercache_test(upstream SOURCES rules_test.cc LIBRARIES tiercache_upstream)
