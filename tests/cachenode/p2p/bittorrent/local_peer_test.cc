// The node as a peer in its own name.
#include "cachenode/p2p/bittorrent/local_peer.h"

#include <gtest/gtest.h>

#include "tests/cachenode/p2p/bittorrent/peers.h"

namespace tiercache::p2p::bittorrent {
namespace {

using namespace std::chrono_literals;

Wire visit(Rig& rig, const Sample& sample) {
  return {rig, [&](Link& link) {
            return make_local_peer(rig.depot(), rig.library().open(sample.infohash), link);
          }};
}

TEST(LocalPeer, LearnsATorrentFromTheClientAndOffersAFileThatCameAnotherWay) {
  Rig rig;
  const Sample lender(noise(64 * kKiB), 64 * kKiB), sample(lender.data, 32 * kKiB);
  hold(rig, lender, {0});
  Wire wire = visit(rig, sample);
  wire.say(kInside, handshake(sample) + compose(Id::kHaveNone) + extensions(7, sample.info.size()));
  const std::string opening = wire.take(kInside).substr(68);
  EXPECT_TRUE(opening.starts_with(compose(Id::kHaveNone)));
  EXPECT_TRUE(opening.ends_with(metadata_request(7)));
  wire.say(kInside, metadata(1, sample.info));
  EXPECT_TRUE(
      wire.take(kInside).ends_with(compose(Id::kHave, u32(0)) + compose(Id::kHave, u32(1))));
  const Block block{1, 0, kUsualBlock};
  wire.say(kInside, compose(Id::kRequest, block));
  EXPECT_TRUE(wire.take(kInside) == piece_message(sample, block));
}

TEST(LocalPeer, LeavesThoseToWhomItIsOfNoUse) {
  Rig rig;
  const Sample held(noise(64 * kKiB), 32 * kKiB), unknown(noise(9), 32 * kKiB);
  hold(rig, held, {0});
  const auto leaves = [&](const Sample& sample, const std::string& opening, Millis later) {
    Wire wire = visit(rig, sample);
    wire.say(kInside, opening);
    wire.time += later;
    wire.settle();
    return wire.closed;
  };
  EXPECT_FALSE(leaves(held, handshake(held) + compose(Id::kBitfield, "\x40"), 1min));
  EXPECT_TRUE(leaves(held, handshake(held) + compose(Id::kBitfield, "\xc0"), 0s));
  EXPECT_TRUE(leaves(held, handshake(unknown), 0s));
  EXPECT_TRUE(leaves(unknown, handshake(unknown) + compose(Id::kHaveAll), 0s));
  EXPECT_TRUE(leaves(unknown, handshake(unknown), 1min));
}

TEST(LocalPeer, OffersWhatIsVerifiedAndRejectsTheRest) {
  Rig rig;
  const Sample sample(noise(96 * kKiB), 32 * kKiB);
  hold(rig, sample, {0, 2});
  Wire wire = visit(rig, sample);
  wire.say(kInside, handshake(sample));
  const std::string opening = wire.take(kInside).substr(68);
  EXPECT_TRUE(opening.starts_with(compose(Id::kBitfield, "\xa0")));
  EXPECT_TRUE(opening.ends_with(compose(Id::kUnchoke)));
  const Block held{2, 0, kUsualBlock}, missing{1, 0, kUsualBlock};
  wire.say(kInside, compose(Id::kRequest, missing) + compose(Id::kRequest, held));
  EXPECT_TRUE(wire.take(kInside) == compose(Id::kReject, missing) + piece_message(sample, held));
  hold(rig, sample, {1});
  wire.time += 6s;
  wire.settle();
  EXPECT_EQ(wire.take(kInside), compose(Id::kHave, u32(1)));
}

}  // namespace
}  // namespace tiercache::p2p::bittorrent
