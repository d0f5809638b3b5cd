// Learning a torrent's info dictionary from the ends of a connection.
#include <gtest/gtest.h>

#include "tests/cachenode/p2p/bittorrent/peers.h"

namespace tiercache::p2p::bittorrent {
namespace {

TEST(Inquiry, AsksInThePeersNameAndSwallowsTheAnswer) {
  Rig rig;
  const Sample torrent(noise(64 * kKiB), 32 * kKiB);
  const size_t size = torrent.info.size();
  Conversation peers(rig, torrent);
  Wire& wire = peers.wire;
  wire.say(kInside, extensions(2, size));
  EXPECT_EQ(wire.say(kOutside, extensions(9, size)), extensions(9, size) + metadata_request(2));
  // The inside peer lies, so the outside one is asked, which the client happens to ask as well.
  EXPECT_EQ(wire.say(kInside, metadata(9, std::string(size, 'x'))), metadata_request(9));
  EXPECT_EQ(wire.say(kInside, metadata_request(9)), metadata_request(9));
  EXPECT_EQ(wire.say(kOutside, metadata(2, torrent.info)), metadata(2, torrent.info));
  EXPECT_EQ(wire.say(kOutside, compose_extended(2, "d8:msg_typei2e5:piecei0ee")), "");
  EXPECT_EQ(peers.download(), 4U);
  EXPECT_EQ(peers.download(), 0U);
}

TEST(Inquiry, APrivateTorrentIsDroppedOnceItIsKnown) {
  Rig rig({.serve_unverified = true});
  const Sample torrent(noise(2 * kMiB), 32 * kKiB, "7:privatei1e");
  Conversation peers(rig, torrent);
  peers.download();
  EXPECT_GT(rig.depot().store.stats().live_bytes, 0U);
  peers.wire.say(kInside, extensions(2, 0) + metadata_request(9));
  peers.wire.say(kOutside, extensions(9, torrent.info.size()) + metadata(2, torrent.info));
  EXPECT_TRUE(peers.wire.aside);
  EXPECT_EQ(Conversation(rig, torrent).download(), torrent.blocks().size());
  rig.library().apply_lists({});  // which makes it forget, as time or a restart would
  EXPECT_EQ(Conversation(rig, torrent).download(), torrent.blocks().size());
  rig.depot().store.flush();
  EXPECT_LE(rig.depot().store.stats().live_bytes, 1U);  // the note that it is private
}

}  // namespace
}  // namespace tiercache::p2p::bittorrent
