#include <gtest/gtest.h>

#include <algorithm>
#include <bit>
#include <random>

#include "cachenode/p2p/bittorrent/local_peer.h"
#include "cachenode/p2p/bittorrent/merkle.h"
#include "cachenode/p2p/bittorrent/relay.h"
#include "common/bencode.h"
#include "common/hash.h"
#include "common/name.h"
#include "common/text.h"
#include "tests/cachenode/p2p/rig.h"

namespace tiercache::p2p::bittorrent {
namespace {

using namespace std::chrono_literals;

std::string handshake(const Sample& torrent, bool fast = true) {
  std::string bytes = compose_handshake(torrent.infohash, std::string(20, 'p'));
  if (!fast) bytes[27] = 0;
  return bytes;
}

std::string piece_message(const Sample& torrent, Block block) {
  return compose(Id::kPiece, block).append(torrent.bytes_of(block));
}

std::shared_ptr<Torrent> hold(Rig& rig, const Sample& sample, const std::vector<uint32_t>& pieces) {
  const auto torrent = rig.library().open(sample.infohash);
  EXPECT_TRUE(torrent->learn(sample.info));
  for (const uint32_t piece : pieces) {
    const Block whole{piece, 0, static_cast<uint32_t>(sample.piece_length)};
    EXPECT_TRUE(torrent->accept({piece, Bytes::copy_of(sample.bytes_of(whole))}));
  }
  return torrent;
}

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

std::string extensions(int id, size_t metadata_size) {
  return compose_extended(0, "d1:md11:ut_metadatai" + std::to_string(id) + "ee13:metadata_sizei" +
                                 std::to_string(metadata_size) + "ee");
}
std::string metadata_request(int id) { return compose_extended(id, "d8:msg_typei0e5:piecei0ee"); }
std::string metadata(int id, const std::string& info) {
  return compose_extended(id, "d8:msg_typei1e5:piecei0ee" + info);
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

TEST(Metainfo, RefusesWhatItCannotTrust) {
  const auto parse = [](const std::string& info) { return Metainfo::parse(info, sha1(info)); };
  const std::string hash = "6:pieces20:" + std::string(20, 'h');
  EXPECT_TRUE(parse("d6:lengthi5e12:piece lengthi8e" + hash + "e"));
  for (const char* keys :
       {"6:lengthi9e12:piece lengthi8e", "6:lengthi-5e12:piece lengthi8e",
        "6:lengthi5e12:piece lengthi0e", "6:lengthi5e", "5:filesle12:piece lengthi8e"}) {
    EXPECT_FALSE(parse("d" + (keys + hash) + "e")) << keys;
  }
  EXPECT_EQ(Metainfo::parse("de", sha1("le")).error().fault, Fault::kDamaged);
  EXPECT_FALSE(Bencoded::parse(std::string(100'000, 'l') + std::string(100'000, 'e')));
}

TEST(Metainfo, PassesOverPaddingLinksAndEmptyFiles) {
  const std::string info =
      "d5:filesld6:lengthi3eed4:attr2:hp6:lengthi5eed4:attr1:led6:lengthi0eed4:attr1:x6:lengthi2eee"
      "12:piece lengthi8e6:pieces40:" +
      std::string(40, 'h') + "e";
  const auto torrent = Metainfo::parse(info, sha1(info));
  ASSERT_TRUE(torrent);
  ASSERT_EQ((*torrent)->files.size(), 2U);
  EXPECT_EQ((*torrent)->files[1].range, (ByteRange{8, 10}));
}

TEST(Merkle, AnswersEveryWellFormedRequestAsTheWholeTreeWould) {
  for (const auto& [leaves, per_piece] : {std::pair(3U, 8U), {21U, 4U}, {1030U, 1U}}) {
    const std::string data = noise(leaves * kUsualBlock - 5);
    std::vector<std::string> tree{merkle_leaves(data)};
    tree[0].resize(std::bit_ceil(leaves) * kNodeSize);
    while (tree.back().size() > kNodeSize) {
      std::string above;
      for (size_t at = 0; at < tree.back().size(); at += 64)
        above += sha256(tree.back().substr(at, 64));
      tree.push_back(above);
    }
    const auto from_tree = [&](std::string answer) {
      const auto field = [&](size_t at) { return read_u32(answer.substr(at)); };
      const uint32_t base = field(32), first = field(36), count = field(40), proofs = field(44);
      answer += tree[base].substr(first * kNodeSize, count * kNodeSize);
      for (uint32_t up = std::countr_zero(count); up <= proofs; ++up)
        answer += tree[base + up].substr(((first >> up) ^ 1) * kNodeSize, kNodeSize);
      return answer;
    };
    const size_t length = per_piece * kUsualBlock;
    const std::string info = "d9:file treed1:fd0:d6:lengthi" + std::to_string(data.size()) +
                             "e11:pieces root32:" + tree.back() + "eee12:meta versioni2e" +
                             "12:piece lengthi" + std::to_string(length) + "ee";
    const auto torrent = *Metainfo::parse(info, sha256(info).substr(0, 20));
    const TreeSource source{
        [&](uint32_t piece) { return from_tree(torrent->hash_request_for(piece)); },
        [&](uint32_t piece) { return data.substr(piece * length, length); }};
    const auto nothing = [](uint32_t) { return ""; };
    std::mt19937 dice(leaves);
    int answered = 0;
    for (int trial = 0; trial < 600; ++trial) {
      const uint32_t base = dice() % 2 ? 0 : std::countr_zero(per_piece);
      const uint32_t count = 2U << dice() % 10, first = dice() % (leaves + 1) / count * count;
      const uint32_t proofs = dice() % tree.size();
      const std::string request = tree.back() + u32(base) + u32(first) + u32(count) + u32(proofs);
      const bool sound = count <= 512 && first << base < leaves &&
                         base + proofs + 1 < tree.size() && count << base <= std::bit_ceil(leaves);
      EXPECT_TRUE(answer_hash_request(*torrent, request, source) ==
                  (sound ? from_tree(request) : ""))
          << leaves << ": " << to_hex(request.substr(32));
      EXPECT_EQ(answer_hash_request(*torrent, request, {nothing, nothing}), "");
      answered += sound;
    }
    EXPECT_GT(answered, 20);
  }
}

TEST(Metainfo, BelievesV2HashesOnlyIfTheyLeadToTheRoot) {
  const std::string data = noise(3 * kUsualBlock - 7);
  std::string leaves;
  for (size_t at = 0; at < data.size(); at += kUsualBlock)
    leaves += sha256(data.substr(at, kUsualBlock));
  leaves.resize(128);
  const std::string root = sha256(sha256(leaves.substr(0, 64)) + sha256(leaves.substr(64)));
  const std::string info = "d9:file treed1:fd0:d6:lengthi49145e11:pieces root32:" + root +
                           "eee12:meta versioni2e12:piece lengthi16384ee";
  const auto torrent = *Metainfo::parse(info, sha256(info).substr(0, 20));
  std::string hashes = torrent->hash_request_for(2) + leaves;
  EXPECT_TRUE(torrent->proves(hashes));
  EXPECT_TRUE(torrent->verify(2, data.substr(2 * kUsualBlock), hashes));
  EXPECT_FALSE(torrent->verify(1, data.substr(0, kUsualBlock), hashes));
  EXPECT_FALSE(torrent->verify(0, data.substr(0, kUsualBlock), ""));
  hashes.back() ^= 1;
  EXPECT_FALSE(torrent->proves(hashes));
}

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

TEST(InfoHash, IsTakenInEveryFormThatClientsShow) {
  const std::string v1 = sha1("a"), v2 = sha256("a");
  for (const std::string& text : {to_hex(v1), " URN:BTIH:" + to_hex(v1), sha1_name(v1).substr(9)})
    EXPECT_EQ(*parse_infohash(text), v1) << text;
  std::set<InfoHash> set;
  EXPECT_TRUE(add_infohash(
      set, "magnet:?xt=urn:btih:" + to_hex(v1) + "&dn=a&xt=urn:btmh:1220" + to_hex(v2)));
  EXPECT_EQ(set, (std::set{v1, v2.substr(0, 20)}));
  for (const std::string& text :
       {std::string("magnet:?dn=a"), std::string(32, '1'), to_hex(v1) + "00"})
    EXPECT_FALSE(add_infohash(set, text)) << text;
}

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

TEST(Lenders, LendNothingThatCouldBeGuessed) {
  Rig rig;
  const Sample lender(noise(32 * kKiB), 32 * kKiB), guess(lender.data, 64);
  hold(rig, lender, {0});
  const auto torrent = hold(rig, guess, {});
  torrent->survey_now({});
  EXPECT_FALSE(torrent->obtain(0, {}));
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
