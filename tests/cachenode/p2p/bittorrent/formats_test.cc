// Info dictionaries, hash trees and infohashes.
#include <gtest/gtest.h>

#include <bit>
#include <random>

#include "cachenode/p2p/bittorrent/merkle.h"
#include "common/bencode.h"
#include "common/hash.h"
#include "common/text.h"
#include "tests/cachenode/p2p/rig.h"

namespace tiercache::p2p::bittorrent {
namespace {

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

}  // namespace
}  // namespace tiercache::p2p::bittorrent
