# The protocols: state machines over the store, without sockets.
tiercache_library(p2p_protocols
  SOURCES depot.cc options.cc scheduler.cc
          bittorrent/dispenser.cc bittorrent/files.cc bittorrent/inquiry.cc
          bittorrent/library.cc bittorrent/lenders.cc bittorrent/local_peer.cc
          bittorrent/merkle.cc bittorrent/metainfo.cc
          bittorrent/piece_layers.cc bittorrent/piece_length.cc bittorrent/relay.cc
          bittorrent/replicas.cc bittorrent/staging.cc bittorrent/torrent.cc bittorrent/uplink.cc
          bittorrent/wire.cc
          gnutella/file.cc gnutella/message.cc gnutella/transfer.cc net/plain_http.cc
  PUBLIC tiercache_core)

tiercache_library(p2p
  SOURCES front_end.cc net/connection.cc net/discovery.cc net/interceptor.cc net/outbox.cc
          net/socket.cc tiers/elders.cc tiers/service.cc
  PUBLIC tiercache_p2p_protocols tiercache_resolver PRIVATE tiercache_grpc tiercache_proto)
tiercache_seldom_run(front_end.cc)
