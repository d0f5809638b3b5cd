tiercache_test(common SOURCES common_test.cc LIBRARIES tiercache_common)
