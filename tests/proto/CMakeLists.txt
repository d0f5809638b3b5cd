tiercache_test(proto SOURCES codec_test.cc LIBRARIES tiercache_proto)
