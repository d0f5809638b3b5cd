#include <random>

#include "cachenode/policy/slots.h"
#include "common/units.h"
#include "tests/cachenode/policy/block_cache.h"

namespace tiercache::policy {
namespace {

// Every policy at each granularity.
void for_each_policy(void (*check)(const std::string& name, Options options)) {
  for (const std::string& name : names()) {
    for (const Granularity granularity : {Granularity::kFile, Granularity::kRange}) {
      SCOPED_TRACE(name + (granularity == Granularity::kFile ? " by file" : " by range"));
      check(name, {.capacity = 8 * kMiB, .granularity = granularity});
    }
  }
}

void use_at_random(BlockCache& cache, std::mt19937_64& dice) {
  std::vector<BlockCache::Read> reads;
  for (int turn = 0; turn < 4000 && !testing::Test::HasFailure(); ++turn) {
    const Key key = dice() % 30;
    const uint64_t size = key == 0 ? 0 : key == 1 ? uint64_t{1} << 60 : key * key * key * 500;
    const uint64_t begin = dice() % 2 == 0 ? 0 : dice() % (size + 1);
    const ByteRange range{begin, begin == 0 ? size : begin + dice() % (size - begin + 1)};
    const uint64_t most = std::min(range.size(), 10 * kMiB);
    const uint64_t choice = dice() % 100;
    if (choice < 2) {
      cache.drop(key, range);
    } else if (choice < 5) {
      cache.policy().replicas_changed(key, range, static_cast<int>(dice() % 5) - 2);
    } else if (choice < 7) {
      reads.push_back(cache.begin(key, 0, kEverything, std::min(size, 10 * kMiB)));
    } else if (reads.size() < 4) {
      reads.push_back(cache.begin(key, size, range, choice < 30 ? dice() % (most + 1) : most));
    } else if (const size_t at = dice() % reads.size(); !cache.step(reads[at])) {
      reads.erase(reads.begin() + static_cast<ptrdiff_t>(at));
    }
  }
}

TEST(EveryPolicy, KeepsItsContractUnderRandomUse) {
  for_each_policy([](const std::string& name, Options options) {
    for (const uint64_t seed : {1, 2}) {
      SCOPED_TRACE(seed);
      std::mt19937_64 dice(seed);
      options.history_bytes = seed == 1 ? 0 : kMiB;
      BlockCache cache(name, options);
      use_at_random(cache, dice);
      EXPECT_GT(cache.written(), options.capacity);
      cache.restart(name, options, cache.policy().history());
      use_at_random(cache, dice);
      cache.shrink_to(0);
      EXPECT_FALSE(cache.policy().victim(1));
    }
  });
}

TEST(EveryPolicy, AdmitsEverythingWhileThereIsRoom) {
  for_each_policy([](const std::string& name, Options options) {
    if (name == "partial") return;  // withholding is its point
    BlockCache cache(name, options);
    cache.get(1, 1);
    cache.get(2, 0, kEverything, 5 * kMiB);
    cache.get(3, kGiB, {kMiB, 2 * kMiB});
    cache.get(4, 2 * kMiB - 1);
    EXPECT_EQ(cache.used(), 8 * kMiB);
    EXPECT_EQ(cache.get(2, 5 * kMiB), 5 * kMiB);
  });
}

TEST(EveryPolicy, IsNotFlushedByAFileLargerThanTheCache) {
  for_each_policy([](const std::string& name, Options options) {
    BlockCache cache(name, options);
    for (Key key = 1; key <= 6; ++key) cache.get(key, kMiB);
    cache.get(9, 40 * kMiB);
    for (Key key = 1; key <= 6; ++key) EXPECT_EQ(cache.held(key), kMiB);
    EXPECT_EQ(cache.written(), cache.used());
    EXPECT_GE(cache.held(9, {0, 2 * kMiB}), kMiB);
  });
}

TEST(EveryPolicy, DoesNotChaseTheTailOfAnEndlessStream) {
  for_each_policy([](const std::string& name, Options options) {
    BlockCache cache(name, options);
    for (Key key = 1; key <= 8; ++key) cache.get(key, kMiB);
    cache.get(9, 0, kEverything, 100 * kMiB);
    EXPECT_LE(cache.written(), 11 * kMiB);
  });
}

TEST(EveryPolicy, DoesNotLetTwoFillsEvictEachOtherInCircles) {
  for_each_policy([](const std::string& name, Options options) {
    BlockCache cache(name, options);
    auto first = cache.begin(1, 7 * kMiB, {0, 7 * kMiB}, 7 * kMiB);
    auto second = cache.begin(2, 7 * kMiB, {0, 7 * kMiB}, 7 * kMiB);
    while (cache.step(first) && cache.step(second)) {
    }
    if (name == "partial") return;
    EXPECT_GE(cache.used(), 7 * kMiB);
  });
}

// Four files that differ in everything, in a cache that they fill; then a fifth arrives.
Key victim_of(std::string_view name) {
  BlockCache cache(name, {.capacity = 1000});
  cache.get(1, 200);
  cache.get(2, 500);
  cache.get(3, 50);
  cache.get(4, 10'000, {0, 250});
  for (const Key key : {2, 2, 3, 3, 3, 3, 1, 1, 1}) cache.get(key, cache.held(key));
  cache.get(4, 10'000, {0, 250});
  cache.get(5, 10);
  for (Key key = 1; key <= 5; ++key) {
    if (cache.held(key) == 0) return key;
  }
  return 0;
}

TEST(ClassicPolicies, EvictWhatTheirRuleNames) {
  EXPECT_EQ(victim_of("lru"), 2U);
  EXPECT_EQ(victim_of("fifo"), 1U);
  EXPECT_EQ(victim_of("mru"), 4U);
  EXPECT_EQ(victim_of("lfu"), 4U);
  EXPECT_EQ(victim_of("mins"), 3U);
  EXPECT_EQ(victim_of("maxs"), 2U);
  EXPECT_EQ(victim_of("gds"), 2U);
  EXPECT_EQ(victim_of("gdsp"), 4U);
  EXPECT_EQ(victim_of("minrs"), 4U);
  EXPECT_EQ(victim_of("lsb"), 3U);
  EXPECT_EQ(victim_of("lrsb"), 4U);
  EXPECT_EQ(victim_of("scaled"), 4U);
}

TEST(ClassicPolicies, GreedyDualAgesWhatIsIdle) {
  for (const char* name : {"gds", "gdsp"}) {
    BlockCache cache(name, {.capacity = 210});
    for (int i = 0; i < 3; ++i) cache.get(1, 10);
    for (Key key = 2; key < 8; ++key) cache.get(key, 100);
    EXPECT_EQ(cache.held(1), 10U) << name;
    for (Key key = 8; key < 40; ++key) cache.get(key, 100);
    EXPECT_EQ(cache.held(1), 0U) << name;
  }
}

TEST(ClassicPolicies, LeastSentBytesCountsOnlyWhatAnAbortTook) {
  BlockCache cache("lsb", {.capacity = 200});
  for (const Key key : {1, 2, 1}) cache.get(key, 100);
  for (int i = 0; i < 5; ++i) cache.get(2, 100, {0, 100}, 10);
  cache.get(3, 100);
  EXPECT_EQ(cache.held(1), 100U);
}

TEST(ClassicPolicies, RandomIsEvenAndSeeded) {
  std::map<Key, int> victims;
  for (uint64_t seed = 0; seed < 800; ++seed) {
    BlockCache cache("random", {.capacity = 4, .seed = seed});
    for (Key key = 0; key < 20; ++key) cache.get(key, 1);
    cache.policy().requested({99, 1, {0, 1}});
    const Key victim = cache.policy().victim(1)->key;
    Key older = 0;
    for (Key key = 0; key < victim; ++key) older += cache.held(key);
    ++victims[older];
  }
  for (Key place = 0; place < 4; ++place) EXPECT_NEAR(victims[place], 200, 50);
}

TEST(ClassicPolicies, S3FifoKeepsHitFilesAndReturningOnesThroughAScan) {
  BlockCache cache("s3fifo", {.capacity = 20});
  for (const Key key : {1, 1, 2}) cache.get(key, 1);
  for (Key key = 100; key < 122; ++key) cache.get(key, 1);
  EXPECT_EQ(cache.get(2, 1), 0U);
  for (Key key = 200; key < 300; ++key) cache.get(key, 1);
  EXPECT_EQ(cache.held(1) + cache.held(2), 2U);
}

TEST(RangeGranularity, EvictsOneRangeAndTreatsItsBlocksAsOne) {
  BlockCache cache("LRU-range", {.capacity = 2 * kMiB});
  cache.get(1, kGiB, {0, kMiB});
  cache.get(1, kGiB, {kMiB, 2 * kMiB});
  cache.get(1, kGiB, {10, 20});
  cache.get(2, 1);
  EXPECT_EQ(cache.held(1), kMiB);
  EXPECT_EQ(cache.held(1, {0, kMiB}), kMiB);
}

TEST(Partial, GrowsAnObjectInProportionToItsUse) {
  BlockCache cache("partial", {.capacity = 1000, .segment_bytes = 10});
  cache.get(1, 100);
  EXPECT_EQ(cache.held(1), 10U);
  cache.get(1, 100);  // the top object gets the mean size
  EXPECT_EQ(cache.held(1), 100U);
  for (int i = 0; i < 3; ++i) cache.get(1, 100);  // its gamma is now 3.1
  cache.get(2, 100);
  cache.get(2, 100);  // 1 / 3.1 of ten segments
  EXPECT_EQ(cache.held(2), 40U);
}

TEST(Partial, TakesSegmentsFromTheEndOfTheLeastUsed) {
  BlockCache cache("partial", {.capacity = 200, .segment_bytes = 10});
  for (const Key key : {1, 1, 2, 2, 2}) cache.get(key, 100);
  cache.get(3, 100);
  EXPECT_EQ(cache.held(1), 90U);
  EXPECT_EQ(cache.held(1, {0, 90}), 90U);
  EXPECT_EQ(cache.held(2), 100U);
}

TEST(Replicas, CrbEvictsTheCommonestAndMrbTheRarest) {
  const auto piece = [](uint64_t number) {
    return ByteRange{number * 16384, (number + 1) * 16384};
  };
  for (const auto& [name, evicted] : {std::pair("crb", 1), std::pair("mrb", 2)}) {
    BlockCache cache(name, {.capacity = 3 * 16384});
    cache.policy().replicas_changed(1, {0, kMiB}, 2);  // heard before anything is held
    for (const uint64_t number : {0, 1, 2}) cache.get(1, kMiB, piece(number));
    cache.policy().replicas_changed(1, piece(1), 1);
    cache.policy().replicas_changed(1, piece(2), -1);
    cache.get(1, kMiB, piece(3));
    EXPECT_EQ(cache.held(1, piece(evicted)), 0U) << name;
    EXPECT_EQ(cache.held(1), 3U * 16384) << name;
  }
}

TEST(Catalog, ListsTheNamesForAWrongOne) {
  const auto made = make("lur", {});
  ASSERT_FALSE(made);
  EXPECT_NE(made.error().message.find("adaptive, lru, fifo"), std::string::npos);
}

TEST(Slots, AgreeWithAMap) {
  struct Entry {
    Key key = 0;
  };
  Slots<Entry> slots;
  std::map<Key, Slot> model;
  std::mt19937_64 dice(1);
  for (int turn = 0; turn < 50'000; ++turn) {
    const Key key = dice() % 300;
    ASSERT_EQ(slots.find(key), model.contains(key) ? model[key] : kNoSlot);
    if (model.contains(key)) {
      slots.erase(model.extract(key).mapped());
    } else {
      model[key] = slots.insert(key);
    }
  }
  EXPECT_EQ(slots.size(), model.size());
}

}  // namespace
}  // namespace tiercache::policy
