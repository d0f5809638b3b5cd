tiercache_test(core SOURCES names_test.cc LIBRARIES tiercache_core)
