// Blocks that wait for their hash, and the guess at their piece length.
#include <gtest/gtest.h>

#include <cstdio>
#include <random>

#include "tests/cachenode/p2p/bittorrent/peers.h"

namespace tiercache::p2p::bittorrent {
namespace {

TEST(Staging, ServesUnverifiedBlocksOnlyIfAskedAndRecoversFromAWrongGuess) {
  const Sample torrent(noise(4 * kMiB), 128 * kKiB);
  std::vector<Block> first_halves = torrent.blocks();
  std::erase_if(first_halves, [](Block block) { return block.offset >= 64 * kKiB; });
  for (const bool unverified : {false, true}) {
    Rig rig({.serve_unverified = unverified});
    Conversation peers(rig, torrent);
    peers.download(first_halves, torrent);
    EXPECT_EQ(rig.depot().counted(Count::kPieceLengthsInferred), 1U);
    peers.download();
    EXPECT_EQ(rig.depot().counted(Count::kPieceLengthsCorrected), 1U);
    peers.download();
    EXPECT_EQ(peers.download(), unverified ? 0 : torrent.blocks().size());
    EXPECT_EQ(rig.named(torrent_name(torrent.infohash)), "");
    hold(rig, torrent, {});
    peers.wire.settle();
    EXPECT_TRUE(rig.named(torrent_name(torrent.infohash)) == torrent.data);
  }
}

// The first guess for clients that each ask in order, or at random, in bursts.
std::optional<uint64_t> first_guess(uint64_t length, bool sequential, std::mt19937& dice) {
  const uint32_t blocks = length / kUsualBlock;
  std::vector<std::optional<Block>> clients(1 + dice() % 30);
  PieceLengthGuess guess;
  for (int burst = 0; burst < 100'000; ++burst) {
    std::optional<Block>& previous = clients[dice() % clients.size()];
    for (unsigned left = 1 + dice() % 8; left > 0; --left) {
      Block next{static_cast<uint32_t>(dice() % 5000), 0, kUsualBlock};
      if (!sequential) next.offset = dice() % blocks * kUsualBlock;
      if (sequential && previous && previous->end() < length)
        next = {previous->piece, previous->offset + kUsualBlock, kUsualBlock};
      guess.observe(next, std::exchange(previous, next));
      if (guess.length()) return guess.length();
    }
  }
  return std::nullopt;
}

TEST(PieceLength, IsRightForAtLeast997InAThousandStreams) {
  std::mt19937 dice(1);
  for (const bool sequential : {false, true}) {
    int right = 0;
    for (int stream = 0; stream < 10'000; ++stream) {
      const uint64_t length = uint64_t{kUsualBlock} << stream % 11;
      right += first_guess(length, sequential, dice) == length;
    }
    std::printf("%s: %d of 10000 right\n", sequential ? "sequential" : "random", right);
    EXPECT_GE(right, 9970);
  }
  EXPECT_LT(PieceLengthGuess::confidence(256 * kKiB, 2), 0.85);
  EXPECT_GT(PieceLengthGuess::confidence(256 * kKiB, 10), 0.999);
}

}  // namespace
}  // namespace tiercache::p2p::bittorrent
