// What scripted BitTorrent peers say, and a relayed connection between two of them.
#pragma once

#include <gtest/gtest.h>

#include "cachenode/p2p/bittorrent/relay.h"
#include "tests/cachenode/p2p/rig.h"

namespace tiercache::p2p::bittorrent {

inline std::string handshake(const Sample& torrent, bool fast = true) {
  std::string bytes = compose_handshake(torrent.infohash, std::string(20, 'p'));
  if (!fast) bytes[27] = 0;
  return bytes;
}

inline std::string piece_message(const Sample& torrent, Block block) {
  return compose(Id::kPiece, block).append(torrent.bytes_of(block));
}

inline std::shared_ptr<Torrent> hold(Rig& rig, const Sample& sample,
                                     const std::vector<uint32_t>& pieces) {
  const auto torrent = rig.library().open(sample.infohash);
  EXPECT_TRUE(torrent->learn(sample.info));
  for (const uint32_t piece : pieces) {
    const Block whole{piece, 0, static_cast<uint32_t>(sample.piece_length)};
    EXPECT_TRUE(torrent->accept({piece, Bytes::copy_of(sample.bytes_of(whole))}));
  }
  return torrent;
}

inline std::string extensions(int id, size_t metadata_size) {
  return compose_extended(0, "d1:md11:ut_metadatai" + std::to_string(id) + "ee13:metadata_sizei" +
                                 std::to_string(metadata_size) + "ee");
}
inline std::string metadata_request(int id) {
  return compose_extended(id, "d8:msg_typei0e5:piecei0ee");
}
inline std::string metadata(int id, const std::string& info) {
  return compose_extended(id, "d8:msg_typei1e5:piecei0ee" + info);
}

// A connection that is open and unchoked.
struct Conversation {
  Conversation(Rig& rig, const Sample& torrent)
      : torrent(torrent), relay(make_relay(rig.library())), wire(rig, *relay) {
    wire.say(kInside, handshake(torrent) + compose(Id::kHaveNone));
    wire.say(kOutside, handshake(torrent) + compose(Id::kUnchoke));
  }

  // How many of the requests reached the outside peer, which answers from `source`.
  size_t download(const std::vector<Block>& blocks, const Sample& source) {
    size_t forwarded = 0;
    for (const Block block : blocks) {
      const bool missed = !wire.say(kInside, compose(Id::kRequest, block)).empty();
      forwarded += missed;
      const std::string got =
          missed ? wire.say(kOutside, piece_message(source, block)) : wire.take(kInside);
      EXPECT_TRUE(got == piece_message(missed ? source : torrent, block));
    }
    return forwarded;
  }
  size_t download() { return download(torrent.blocks(), torrent); }

  const Sample& torrent;
  const std::unique_ptr<Protocol> relay;
  Wire wire;
};

}  // namespace tiercache::p2p::bittorrent
