tiercache_test(proto SOURCES block_codec_test.cc LIBRARIES tiercache_proto)
