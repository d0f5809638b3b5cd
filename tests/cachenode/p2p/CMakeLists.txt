tiercache_library(p2p_rig SOURCES rig.cc PUBLIC tiercache_p2p_protocols)
target_compile_options(tiercache_p2p_rig PRIVATE -O0)
tiercache_test(p2p
  SOURCES bittorrent/formats_test.cc bittorrent/inquiry_test.cc bittorrent/local_peer_test.cc
          bittorrent/relay_test.cc bittorrent/staging_test.cc bittorrent/storage_test.cc
          bittorrent/uplink_test.cc gnutella_test.cc
  LIBRARIES tiercache_p2p_rig)
