// Verified pieces in the store: lent, named, purged and evicted.
#include <gtest/gtest.h>

#include "cachenode/p2p/bittorrent/local_peer.h"
#include "cachenode/p2p/bittorrent/relay.h"
#include "common/hash.h"
#include "common/name.h"
#include "common/text.h"
#include "tests/cachenode/p2p/bittorrent/peers.h"

namespace tiercache::p2p::bittorrent {
namespace {

TEST(Lenders, AFileThatDiffersInOnePieceLendsOnlyTheOthers) {
  Rig rig;
  const Sample lender(noise(256 * kKiB), 64 * kKiB);
  std::string changed = lender.data;
  changed[200'000] ^= 1;
  const Sample borrower(changed, 32 * kKiB);
  hold(rig, lender, {0, 1, 3});
  hold(rig, borrower, {});
  EXPECT_EQ(Conversation(rig, borrower).download(), 4U + 2U);
}

TEST(Lenders, ALookalikeGivesWayToTheRightFile) {
  Rig rig;
  const Sample right(noise(128 * kKiB), 64 * kKiB), borrower(right.data, 32 * kKiB);
  const Sample lookalike(right.data.substr(0, 64 * kKiB) + noise(64 * kKiB, 2), 64 * kKiB);
  hold(rig, right, {0, 1});
  hold(rig, lookalike, {0, 1});
  const auto metainfo = *Metainfo::parse(borrower.info, borrower.infohash);
  PieceLayers layers(rig.depot());
  Lenders lenders(rig.depot(), *metainfo, layers);
  lenders.search(nullptr);
  EXPECT_TRUE(lenders.read(3).view() == lookalike.data.substr(96 * kKiB));
  lenders.refute(3);
  EXPECT_FALSE(lenders.cover(3));
  lenders.search(nullptr);
  EXPECT_TRUE(lenders.cover(3));
  EXPECT_TRUE(lenders.read(3).view() == right.data.substr(96 * kKiB));
}

TEST(Lenders, LendNothingThatCouldBeGuessed) {
  Rig rig;
  const Sample lender(noise(32 * kKiB), 32 * kKiB), guess(lender.data, 64);
  hold(rig, lender, {0});
  const auto torrent = hold(rig, guess, {});
  torrent->survey_now({});
  EXPECT_FALSE(torrent->obtain(0, {}));
}

TEST(Files, GetTheirNamesEvenIfTheNodeStoppedJustBefore) {
  Rig rig;
  const Sample sample(noise(32 * kKiB), 32 * kKiB);
  hold(rig, sample, {0})->exclude();
  rig.jobs() = {};
  rig.library().apply_lists({});
  EXPECT_EQ(rig.named(sha256_name(sha256(sample.data))), "");
  for (int time = 0; time < 2; ++time) {
    const Conversation peers(rig, sample);
    EXPECT_TRUE(rig.named(sha256_name(sha256(sample.data))) == sample.data);
    EXPECT_EQ(rig.depot().counted(Count::kFilesPublished), 1U);
    rig.library().open(sample.infohash)->exclude();
    rig.library().apply_lists({});
  }
}

TEST(Library, TakesUpNewListsAndPurgesByPrefix) {
  Rig rig;
  const Sample one(noise(32 * kKiB), 32 * kKiB), two(noise(32 * kKiB, 2), 32 * kKiB);
  const auto misses = [&](const Sample& sample) { return Conversation(rig, sample).download(); };
  for (const Sample* sample : {&one, &two}) hold(rig, *sample, {0});
  Conversation open(rig, two);
  rig.library().apply_lists({.allowed = {one.infohash}});
  EXPECT_EQ(open.download(), 2U);
  EXPECT_EQ(misses(one), 0U);
  rig.library().apply_lists({.denied = {one.infohash}});
  EXPECT_EQ(misses(two), 0U);
  EXPECT_EQ(rig.named(torrent_name(one.infohash)), "");
  rig.library().apply_lists({});

  hold(rig, one, {0})->exclude();  // so that only the store knows of it
  rig.library().apply_lists({});
  EXPECT_EQ(rig.library().purge_starting_with(to_hex(one.infohash).substr(0, 7)), 1U);
  EXPECT_EQ(misses(one), 2U);
  EXPECT_EQ(misses(two), 0U);
  EXPECT_EQ(rig.library().purge_starting_with(""), 1U);
  EXPECT_EQ(misses(two), 2U);
}

// Which of the first pieces are left once `more` have overflowed. The inside peer has 4 to 6.
std::string kept_under(const char* policy, bool by_local_peer, bool peer_stays, uint32_t more) {
  Rig rig({}, nullptr, {policy, 8 * kMiB});
  const Sample sample(std::string(16 * kMiB, 'x'), 256 * kKiB);
  const auto torrent = hold(rig, sample, {});
  const auto relay = make_relay(rig.library());
  std::optional<Wire> wire;
  wire.emplace(rig, [&](Link& link) {
    return by_local_peer ? make_local_peer(rig.depot(), torrent, link) : relay->start(link);
  });
  const uint32_t room = rig.depot().store.stats().data_limit_bytes / sample.piece_length;
  for (uint32_t piece = 0; piece < room + more; ++piece) {
    if (piece == 16) {
      wire->say(kInside,
                handshake(sample) + compose(Id::kBitfield, "\x0c") + compose(Id::kHave, u32(6)));
      if (!peer_stays) wire.reset();
    }
    torrent->note_request({piece, 0, kUsualBlock}, std::nullopt, 1);
    hold(rig, sample, {piece});
    rig.depot().store.flush();
  }
  std::string kept;
  for (const bool held : torrent->available()) kept += held ? '#' : '.';
  return kept.substr(0, 8);
}

TEST(Replicas, BitfieldsAndHavesSteerEviction) {
  for (const bool by_local_peer : {false, true}) {
    EXPECT_EQ(kept_under("crb", by_local_peer, true, 3), "####...#");
    EXPECT_EQ(kept_under("mrb", by_local_peer, true, 10), "....###.");
  }
  EXPECT_EQ(kept_under("mrb", false, false, 20), "........");
}

}  // namespace
}  // namespace tiercache::p2p::bittorrent
