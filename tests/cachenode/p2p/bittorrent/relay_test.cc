// The relay between an inside and an outside peer.
#include "cachenode/p2p/bittorrent/relay.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <random>

#include "tests/cachenode/p2p/bittorrent/peers.h"

namespace tiercache::p2p::bittorrent {
namespace {

using namespace std::chrono_literals;

// A parent that has every piece, and fails as the dice say.
struct FickleElders : Elders {
  FickleElders(const Sample& torrent, std::mt19937& dice) : torrent(torrent), dice(dice) {}

  Result<Holdings> describe(const InfoHash&, bool, Reach) override {
    return Holdings{torrent.info, std::vector<bool>(6, true)};
  }
  Result<Piece> fetch(const InfoHash&, uint32_t piece, size_t size, Reach) override {
    if (dice() % 3 == 0) return Error{Fault::kNotFound, "evicted"};
    std::string data(torrent.bytes_of({piece, 0, static_cast<uint32_t>(size)}));
    if (dice() % 8 == 0) data[0] ^= 1;
    return Piece{piece, Bytes::copy_of(data)};
  }
  Status offer(const InfoHash&, std::string_view, const Piece&, Reach) override { return {}; }

  const Sample& torrent;
  std::mt19937& dice;
};

// Two peers that tolerate nothing, whose bytes, and the node's jobs, move in a random order.
class StrictPeers {
 public:
  StrictPeers(Rig& rig, const Sample& torrent, bool fast, std::mt19937& dice)
      : rig_(rig),
        torrent_(torrent),
        fast_(fast),
        dice_(dice),
        relay_(make_relay(rig.library())),
        wire(rig, *relay_) {
    for (const Side side : kSides) flight_[side] = handshake(torrent, fast);
    if (fast) flight_[kOutside] += compose(Id::kAllowedFast, u32(1));
    wire.room = 40'000;
  }

  void play() {
    for (int step = 0; step < 1500; ++step) act();
    if (std::exchange(seed_choking_, false)) flight_[kOutside] += compose(Id::kUnchoke);
    for (int step = 0; step < 200; ++step) {
      while (!queued_.empty()) answer();
      for (const Side side : kSides) move(side, SIZE_MAX), deliver(side, SIZE_MAX);
      wire.time += 100ms;
      wire.settle();
    }
    EXPECT_FALSE(wire.aside);
    EXPECT_EQ(awaited_.size(), 0U) << "requests went unanswered";
  }

 private:
  void act() {
    const unsigned roll = dice_() % 100;
    const Side side = kSides[dice_() % 2];
    if (roll < 22) return request();
    if (roll < 27) return cancel();
    if (roll < 30) return toggle_choke();
    if (roll < 42) return answer();
    if (roll < 65) return move(side, dice_() % 2 ? dice_() % 30 : dice_() % 60'000);
    if (roll < 88) return deliver(side, dice_() % 60'000);
    if (roll < 94) return (void)rig_.jobs().run_one(dice_());
    if (roll < 95) wire.time += Millis(dice_() % 3000);
    if (roll == 99 && dice_() % 4 == 0)
      rig_.depot().unbind(*rig_.depot().name(torrent_name(torrent_.infohash)));
    wire.advance();
  }

  // Without Fast, a block is asked for once, so that a second answer cannot pass for a first.
  void request() {
    const Block block{
        static_cast<uint32_t>(dice_() % 8), static_cast<uint32_t>(dice_() % 2) * kUsualBlock,
        fast_ || dice_() % 4 == 0 ? kUsualBlock : 1 + static_cast<uint32_t>(dice_() % kUsualBlock)};
    if ((choked_ && !fast_) || awaited_.contains(block) ||
        (!fast_ && !ever_asked_.insert(block).second))
      return;
    awaited_.insert(block);
    flight_[kInside] += compose(Id::kRequest, block);
  }

  void cancel() {
    if (awaited_.empty()) return;
    const Block block = *std::next(awaited_.begin(), dice_() % awaited_.size());
    flight_[kInside] += compose(Id::kCancel, block);
    if (!fast_) forgiven_.insert(awaited_.extract(block));
  }

  void toggle_choke() {
    seed_choking_ = !seed_choking_;
    flight_[kOutside] += compose(seed_choking_ ? Id::kChoke : Id::kUnchoke);
    if (!seed_choking_) return;
    for (const Block block : std::exchange(queued_, {})) seed_hears_request(block);
  }

  void seed_hears_request(Block block) {
    if (!seed_choking_ || (fast_ && block.piece == 1)) return queued_.push_back(block);
    if (fast_) flight_[kOutside] += compose(Id::kReject, block);
  }

  void answer() {
    if (queued_.empty()) return;
    const auto chosen = queued_.begin() + dice_() % queued_.size();
    flight_[kOutside] += piece_message(torrent_, *chosen);
    queued_.erase(chosen);
  }

  void move(Side from, size_t size) {
    wire.feed(from, flight_[from].substr(0, size));
    flight_[from].erase(0, size);
  }

  void deliver(Side to, size_t size) {
    const std::string bytes = wire.sent[to].substr(0, size);
    wire.sent[to].erase(0, size);
    std::string_view rest = bytes;
    while (const auto frame = readers_[to].next(rest)) {
      if (frame->kind == Frame::Kind::kMessage)
        to == kInside ? client_hears(*frame) : seed_hears(*frame);
    }
    EXPECT_FALSE(readers_[to].lost());
  }

  void seed_hears(const Frame& message) {
    const Block block = message.block().value();
    if (message.id() == Id::kRequest) {
      seed_heard_.insert(block);
      return seed_hears_request(block);
    }
    EXPECT_TRUE(seed_heard_.contains(block)) << "a cancel of a request that was withheld";
    if (std::erase(queued_, block) > 0 && fast_) flight_[kOutside] += compose(Id::kReject, block);
  }

  void client_hears(const Frame& message) {
    if (message.id() == Id::kUnchoke) choked_ = false;
    if (message.id() == Id::kChoke) {
      choked_ = true;
      if (!fast_) forgiven_.merge(awaited_);
    }
    if (message.id() != Id::kPiece && message.id() != Id::kReject) return;
    const Block block = message.block().value();
    EXPECT_EQ(awaited_.erase(block) + forgiven_.erase(block), 1U) << "an answer to no request";
    if (message.id() == Id::kReject) {
      EXPECT_TRUE(fast_);
      return;
    }
    EXPECT_TRUE(message.payload().substr(8) == torrent_.bytes_of(block));
    EXPECT_TRUE(!choked_ || (fast_ && block.piece == 1)) << "a piece while choked";
  }

  Rig& rig_;
  const Sample& torrent_;
  const bool fast_;
  std::mt19937& dice_;
  const std::unique_ptr<Protocol> relay_;
  std::array<std::string, 2> flight_;  // sent by each, and not yet read by the node
  std::array<FrameReader, 2> readers_;
  std::set<Block> awaited_, forgiven_, ever_asked_, seed_heard_;
  std::vector<Block> queued_;
  bool choked_ = true;
  bool seed_choking_ = true;

 public:
  Wire wire;
};

TEST(Relay, GivesOneAnswerPerRequestUnderAnyInterleaving) {
  const Sample torrent(noise(8 * 32 * kKiB), 32 * kKiB);
  std::mt19937 dice;
  FickleElders elders(torrent, dice);
  Rig rig({}, &elders);
  size_t cached = 0;
  for (unsigned seed = 0; seed < 200 && !HasFailure(); ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    dice.seed(seed);
    while (rig.jobs().run_one()) {
    }
    rig.library().purge(torrent.infohash);
    if (seed % 3 != 0) hold(rig, torrent, {0, 1, 7});
    StrictPeers peers(rig, torrent, seed % 2 == 0, dice);
    peers.play();
    cached += peers.wire.cached_bytes;
  }
  EXPECT_GT(cached, 20 * kMiB);
  EXPECT_GT(rig.depot().counted(Count::kParentBytes), 0U);
  EXPECT_GT(rig.depot().counted(Count::kMissedDeadlines), 0U);
}

TEST(Relay, ForwardsARequestNowAndThenDuringHits) {
  Rig rig;
  const Sample torrent(noise(64 * kKiB), 32 * kKiB);
  hold(rig, torrent, {0, 1});
  Conversation peers(rig, torrent);
  EXPECT_EQ(peers.download(), 0U);
  peers.wire.time += 25s;
  EXPECT_EQ(peers.download(), 1U);
  EXPECT_EQ(peers.download(), 0U);
}

TEST(Relay, KeepsNothingBadOrUnaskedFor) {
  for (const uint64_t memory : {512 * kMiB, 512 * kKiB}) {  // with the second, blocks spill
    Rig rig({.memory = memory});
    const Sample torrent(noise(400 * kKiB + 1), 32 * kKiB);
    Sample forgery = torrent;
    forgery.data[40'000] ^= 1;
    hold(rig, torrent, {});
    Conversation peers(rig, torrent);
    for (const Block block : torrent.blocks())
      peers.wire.say(kOutside, piece_message(torrent, block));
    EXPECT_EQ(rig.depot().counted(Count::kVerifiedBytes), 0U);

    std::vector<Block> blocks = torrent.blocks();
    std::stable_partition(blocks.begin(), blocks.end(),
                          [](Block block) { return block.offset > 0; });
    EXPECT_EQ(peers.download(blocks, forgery), blocks.size());
    EXPECT_EQ(rig.depot().counted(Count::kFailedHashes), 1U);
    EXPECT_TRUE(rig.named(torrent_name(torrent.infohash)) ==
                std::string(torrent.data).replace(32 * kKiB, 32 * kKiB, 32 * kKiB, '?'));
    EXPECT_EQ(peers.download(), 2U);
    EXPECT_EQ(peers.download(), 0U);
  }
}

TEST(Relay, RepairsAPieceOfWhichTheStoreHasLostAPart) {
  Rig rig;
  const Sample torrent(noise(kMiB), kMiB);
  hold(rig, torrent, {});
  const auto whole = Depot::object_of(*rig.depot().name(torrent_name(torrent.infohash)));
  for (const uint64_t at : {uint64_t{0}, 2 * kBlockSize})
    rig.depot().write(whole, at, Bytes::copy_of(torrent.data.substr(at, kBlockSize)));
  Conversation peers(rig, torrent);
  EXPECT_EQ(peers.download(), 32U);
  EXPECT_EQ(peers.download(), 0U);
}

TEST(Relay, StepsAsideIfItHoldsMuchWhileMemoryIsShort) {
  Rig rig;
  const Sample torrent(noise(64 * kKiB), 32 * kKiB);
  Conversation modest(rig, torrent), greedy(rig, torrent);
  std::string requests;
  for (uint32_t piece = 0; piece < 2000; ++piece)
    requests += compose(Id::kRequest, Block{piece, 0, kUsualBlock});
  EXPECT_EQ(greedy.wire.say(kInside, requests), requests);
  modest.wire.say(kInside, requests.substr(0, 250 * 17));
  EXPECT_FALSE(greedy.wire.aside);
  Reservation others;
  others.resize(kGiB);
  modest.wire.settle();
  greedy.wire.settle();
  EXPECT_FALSE(modest.wire.aside);
  EXPECT_TRUE(greedy.wire.aside);
}

TEST(Relay, HandsWithheldRequestsOverWhenItStepsAside) {
  Rig rig;
  const Sample torrent(noise(64 * kKiB), 32 * kKiB);
  hold(rig, torrent, {0, 1});
  Conversation peers(rig, torrent);
  peers.wire.room = 0;
  const std::string request = compose(Id::kRequest, Block{0, 0, kUsualBlock});
  EXPECT_EQ(peers.wire.say(kInside, request), "");
  const std::string huge = u32(1 << 20) + "abc";
  EXPECT_EQ(peers.wire.say(kOutside, huge), huge);
  EXPECT_EQ(peers.wire.take(kOutside), request);
}

}  // namespace
}  // namespace tiercache::p2p::bittorrent
