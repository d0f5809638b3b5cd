tiercache_test(store SOURCES store_test.cc LIBRARIES tiercache_store)
