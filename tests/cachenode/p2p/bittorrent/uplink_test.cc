// What goes up to a parent, and what its absence costs.
#include <gtest/gtest.h>

#include <cstdlib>

#include "tests/cachenode/p2p/bittorrent/peers.h"

namespace tiercache::p2p::bittorrent {
namespace {

// A parent that has nothing, and notes what it is given.
struct EmptyElders : Elders {
  Result<Holdings> describe(const InfoHash&, bool, Reach) override { return Holdings(); }
  Result<Piece> fetch(const InfoHash&, uint32_t, size_t, Reach) override { std::abort(); }
  Status offer(const InfoHash&, std::string_view, const Piece& piece, Reach) override {
    if (down) return Error{Fault::kUnavailable, "down"};
    offered += piece.data.view();
    return {};
  }

  bool down = false;
  std::string offered;
};

TEST(Uplink, PassesUpWhatAFullStoreDeclines) {
  EmptyElders elders;
  Rig rig({}, &elders, {"crb", 8 * kMiB});
  const Sample filler(std::string(8 * kMiB, 'f'), 256 * kKiB);
  for (uint32_t piece = 0; piece < 32; ++piece) {
    hold(rig, filler, {piece});
    rig.depot().store.flush();
  }
  const Sample torrent(noise(kMiB), 512 * kKiB);
  hold(rig, torrent, {});
  Conversation peers(rig, torrent);
  peers.wire.say(kInside, compose(Id::kHaveAll));  // so the policy has no use for it
  elders.offered.clear();
  peers.download();
  EXPECT_GT(rig.depot().store.stats().refused_bytes, 0U);
  EXPECT_TRUE(elders.offered == torrent.data);
}

TEST(Uplink, CatchesUpOnceTheParentIsBack) {
  EmptyElders elders;
  elders.down = true;
  Rig rig({}, &elders);
  const Sample torrent(noise(64 * kKiB), 32 * kKiB);
  hold(rig, torrent, {0, 1});
  while (rig.jobs().run_one()) {
  }
  elders.down = false;
  const Conversation peers(rig, torrent);
  EXPECT_TRUE(elders.offered == torrent.data);
}

TEST(Uplink, AStalledParentHoldsUpNothingThatIsOnDisk) {
  EmptyElders elders;
  for (const Lane lane : {Lane::kAsking, Lane::kFetching}) {
    Rig rig({}, &elders);
    rig.jobs().stalled = lane;
    const Sample lender(noise(64 * kKiB), 64 * kKiB), borrower(lender.data, 32 * kKiB);
    hold(rig, lender, {0});
    rig.depot().keep(info_key(borrower.infohash), borrower.info);
    EXPECT_EQ(Conversation(rig, borrower).download(), 0U);
  }
}

}  // namespace
}  // namespace tiercache::p2p::bittorrent
