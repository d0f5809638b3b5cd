#include "cachenode/policy/chunk.h"
#include "common/units.h"
#include "tests/cachenode/policy/block_cache.h"

namespace tiercache::policy {
namespace {

constexpr Options kOptions{.capacity = 40 * kMiB};
constexpr Key kHotFiles = 28;

class Adaptive : public testing::Test {
 protected:
  // 28 of the 40 MiB, asked for three times.
  void heat() {
    for (Key key = 0; key < 3 * kHotFiles; ++key) cache_.get(key % kHotFiles, kMiB);
  }
  void scan(int files) {
    for (int i = 0; i < files; ++i) cache_.get(next_key_++, kMiB);
  }
  uint64_t hot_mebibytes() {
    uint64_t bytes = 0;
    for (Key key = 0; key < kHotFiles; ++key) bytes += cache_.held(key);
    return bytes / kMiB;
  }

  BlockCache cache_{default_name(), kOptions};
  Key next_key_ = 1000;
};

TEST_F(Adaptive, ResistsAScan) {
  heat();
  scan(400);
  EXPECT_EQ(hot_mebibytes(), kHotFiles);
}

TEST_F(Adaptive, CountsAFileReadInManyRangesOnce) {
  heat();
  for (Key key = 100; key < 200; ++key) {
    for (uint64_t part = 0; part < 32; ++part) {
      const uint64_t begin = (key % 2 == 0 ? part : part * 13 % 32) * 32 * kKiB;
      cache_.get(key, kMiB, {begin, begin + 32 * kKiB});
    }
  }
  EXPECT_EQ(hot_mebibytes(), kHotFiles);
}

TEST_F(Adaptive, CountsOnlyWhatAbortedDownloadsTook) {
  heat();
  for (Key key = 100; key < 104; ++key) {
    for (int i = 0; i < 10; ++i) cache_.get(key, 20 * kMiB, {0, 20 * kMiB}, 100 * kKiB);
    cache_.get(key, 20 * kMiB);
  }
  EXPECT_EQ(hot_mebibytes(), kHotFiles);
}

TEST_F(Adaptive, KeepsTheHotPartOfAHugeFile) {
  constexpr uint64_t kSize = 1000 * kGiB;
  for (int i = 0; i < 4; ++i) cache_.get(500, kSize, {kSize - 4096, kSize});
  heat();
  scan(200);
  EXPECT_EQ(cache_.held(500), 4096U);
}

TEST_F(Adaptive, KeepsThePrefixOfAPopularFileLargerThanTheCache) {
  scan(40);
  for (int i = 0; i < 2; ++i) cache_.get(500, 100 * kMiB);
  const uint64_t written = cache_.written();
  EXPECT_GE(cache_.held(500, {0, 40 * kMiB}), 30 * kMiB);
  EXPECT_GE(cache_.get(500, 100 * kMiB), 30 * kMiB);
  EXPECT_EQ(cache_.written(), written);
}

TEST_F(Adaptive, AdmitsAFileThatManyAreWaitingFor) {
  heat();
  scan(12);
  std::vector<BlockCache::Read> crowd;
  while (crowd.size() < 8) crowd.push_back(cache_.begin(500, 30 * kMiB, {0, 30 * kMiB}, 30 * kMiB));
  while (cache_.step(crowd[0])) {
  }
  EXPECT_EQ(cache_.held(500), 30 * kMiB);
}

TEST_F(Adaptive, LearnsToRefuseWhatItWouldSoonEvict) {
  for (int round = 0; round < 12; ++round) {
    for (Key key = 0; key < 40; ++key) cache_.get(key, kMiB);
    scan(40);
  }
  const uint64_t written = cache_.written();
  scan(40);
  EXPECT_EQ(cache_.written(), written);
  for (Key key = 0; key < 40; ++key) EXPECT_EQ(cache_.get(key, kMiB), kMiB);
}

TEST_F(Adaptive, LearnsToFollowRecencyWhenOldCountsMislead) {
  uint64_t hits = 0;
  for (Key generation = 0; generation < 12; ++generation) {
    hits = 0;
    for (Key key = 0; key < 4 * 36; ++key) hits += cache_.get(100 * generation + key % 36, kMiB);
  }
  EXPECT_EQ(hits, 3 * 36 * kMiB);
}

TEST_F(Adaptive, DoesNotGiveUpItsHotFilesForOneBurstThatSuitsLru) {
  heat();
  scan(40);
  for (int pass = 0; pass < 2; ++pass) {
    for (Key key = 100; key < 108; ++key) cache_.get(key, kMiB);
    scan(25);
  }
  scan(40);
  EXPECT_EQ(hot_mebibytes(), kHotFiles);
}

TEST_F(Adaptive, RemembersEvictedFilesAcrossARestart) {
  heat();
  for (const uint64_t capacity : {40 * kMiB, 30 * kMiB}) {
    cache_.shrink_to(0);
    cache_.restart(default_name(), {.capacity = capacity + 10 * kMiB}, cache_.policy().history());
    for (Key key = 0; key < kHotFiles; ++key) cache_.get(key, kMiB);
    scan(100);
    EXPECT_EQ(hot_mebibytes(), kHotFiles);
  }
}

TEST_F(Adaptive, ProtectsHeldFilesAcrossARestart) {
  heat();
  cache_.restart(default_name(), kOptions, cache_.policy().history());
  scan(100);
  EXPECT_EQ(hot_mebibytes(), kHotFiles);
}

TEST_F(Adaptive, IgnoresADamagedHistory) {
  const std::string empty = cache_.policy().history();
  heat();
  std::string flipped = cache_.policy().history();
  flipped[200] ^= 1;
  for (const std::string& history : {flipped, flipped.substr(0, 150), std::string("x")}) {
    const auto policy = *make(default_name(), kOptions);
    policy->restore(history);
    EXPECT_EQ(policy->history(), empty);
  }
}

TEST(AdaptiveHistory, IsBounded) {
  BlockCache cache(default_name(), {.capacity = 10'000, .history_bytes = 16 * kKiB});
  for (Key key = 1; key < 2000; ++key) cache.get(key, 1000);
  EXPECT_LT(cache.policy().history().size(), 16 * kKiB);
}

TEST(Chunking, TilesEveryOffset) {
  for (const uint64_t capacity : {uint64_t{0}, kGiB, uint64_t{1} << 62}) {
    const Chunking chunking = Chunking::for_capacity(capacity);
    uint16_t expected = 0;
    for (uint64_t offset = 0; offset < kNoEnd; ++expected) {
      const ByteRange span = chunking.span(expected);
      ASSERT_EQ(span.begin, offset);
      ASSERT_EQ(span.begin % kBlockSize, 0U);
      ASSERT_EQ(chunking.index(span.begin), expected);
      ASSERT_EQ(chunking.index(span.end - 1), expected);
      offset = span.end;
    }
  }
}

}  // namespace
}  // namespace tiercache::policy
