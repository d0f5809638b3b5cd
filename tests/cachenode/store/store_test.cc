#include "cachenode/store/store.h"

#include <gtest/gtest.h>
#include <linux/magic.h>
#include <sys/vfs.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <map>
#include <random>
#include <thread>

#include "cachenode/store/history.h"
#include "common/hash.h"

namespace tiercache::store {
namespace {

constexpr uint64_t kObjectSize = 5 * kBlockSize + 123;

// Each object is another window onto the same noise.
std::string_view content(policy::Key key, ByteRange range) {
  static const std::string noise = random_bytes(kObjectSize + 1000);
  return std::string_view(noise).substr(key % 1000 + range.begin, range.size());
}

ByteRange some_range(std::mt19937& dice) {
  const auto offset = [&] {
    return dice() % 3 == 0 ? dice() % 6 * kBlockSize : dice() % (kObjectSize + 1);
  };
  const auto [begin, end] = std::minmax({offset(), offset()});
  return {begin, end};
}

class StoreTest : public testing::Test {
 protected:
  ~StoreTest() override {
    store_.reset();
    std::filesystem::remove_all(directory_);
  }

  void reopen(uint64_t capacity, const std::string& policy = "lru",
              policy::Granularity granularity = policy::Granularity::kFile) {
    store_.reset();
    auto opened = Store::open({directory_, capacity, kMinMemory, policy, granularity});
    ASSERT_TRUE(opened) << opened.error().message;
    store_ = *std::move(opened);
  }

  void write(const ObjectPtr& object, ByteRange range) {
    const Lease lease(object);
    if (store_->congested()) store_->flush();
    store_->requested({object->key(), kObjectSize, range, object->held(range)});
    store_->write(object, range.begin, Bytes::copy_of(content(object->key(), range)));
  }

  // What can be read of `range`, all of which must be right.
  RangeSet read(const Object& object, ByteRange range) {
    RangeSet found;
    while (!range.empty()) {
      const auto gap = object.first_gap(range);
      const Bytes bytes = store_->read(object, range.begin).sub(0, range.size());
      const ByteRange got{range.begin, range.begin + bytes.size()};
      EXPECT_TRUE(bytes.view() == content(object.key(), got)) << "at " << got.begin;
      found.add(got);
      range.begin = bytes.empty() && gap ? gap->end : got.end;
    }
    return found;
  }

  const std::string directory_ = testing::TempDir() + "store-" + std::to_string(getpid());
  std::unique_ptr<Store> store_;
};

TEST_F(StoreTest, AgreesWithAMapWhileThereIsRoom) {
  std::mt19937 dice(1);
  struct Model {
    ObjectId id;
    RangeSet held;
  };
  std::map<policy::Key, Model> model;
  reopen(256 * kMiB);
  for (int step = 0; step < 1500; ++step) {
    SCOPED_TRACE(step);
    const policy::Key key = dice() % 20;
    if (!model.contains(key)) model[key].id = store_->create(key, kObjectSize)->id();
    Model& expected = model[key];
    const ObjectPtr object = store_->find(expected.id);
    ASSERT_TRUE(object);
    const ByteRange range = some_range(dice);
    const unsigned action = dice() % 100;
    if (action < 50) {
      write(object, range);
      expected.held.add(range);
    } else if (action < 85) {
      ASSERT_EQ(read(*object, {0, kObjectSize}), expected.held);
      ASSERT_EQ(object->first_gap(range), expected.held.first_gap(range));
      ASSERT_EQ(object->held(range), expected.held.count(range));
    } else if (action < 96) {
      store_->retire(object);
      ASSERT_FALSE(store_->find(expected.id));
      model.erase(key);
    } else {
      action < 99 ? store_->flush() : reopen(256 * kMiB);
    }
    uint64_t total = 0;
    for (const auto& entry : model) total += entry.second.held.count();
    ASSERT_EQ(store_->stats().live_bytes, total);
  }
}

TEST_F(StoreTest, UnderEvictionAndCleaningOnManyThreadsEveryByteIsRight) {
  for (const std::string& policy :
       {std::string("lru"), std::string("random"), std::string(policy::default_name())}) {
    SCOPED_TRACE(policy);
    reopen(16 * kMiB, policy,
           policy == "random" ? policy::Granularity::kRange : policy::Granularity::kFile);
    const auto churn = [&](unsigned seed) {
      std::mt19937 dice(seed);
      std::map<policy::Key, ObjectPtr> objects;
      for (int step = 0; step < 200; ++step) {
        const policy::Key key = seed * 100 + std::min(dice() % 30, dice() % 30);
        ObjectPtr& object = objects[key];
        if (!object || object->retired()) object = store_->create(key, kObjectSize);
        write(object, some_range(dice));
        read(*object, some_range(dice));
      }
    };
    {
      const std::jthread first(churn, 1);
      const std::jthread second(churn, 2);
      churn(3);
    }
    store_->flush();
    const Store::Stats stats = store_->stats();
    EXPECT_GT(stats.evicted_bytes, 0U);
    EXPECT_EQ(stats.damaged_extents + stats.write_errors, 0U);
    EXPECT_LE(stats.live_bytes, stats.data_limit_bytes);
    EXPECT_LE(stats.disk_bytes, stats.capacity_bytes * 11 / 10);
  }
}

TEST_F(StoreTest, PinnedBytesOutlastEveryPolicyTheCleanerAndARestart) {
  for (const std::string& policy : policy::names()) {
    SCOPED_TRACE(policy);
    reopen(kMinCapacity, policy);
    std::mt19937 dice(1);
    std::vector<ObjectId> pinned;
    for (const char* name : {"a", "b", "c", "d"}) {
      const ObjectPtr object = store_->create(name[0], kObjectSize);
      write(object, {0, kBlockSize});
      ASSERT_TRUE(store_->pin(name));
      store_->objects_changed(name, {pinned.emplace_back(object->id())});
    }
    EXPECT_FALSE(store_->hold(store_->create(0, kObjectSize))) << "a fifth is beyond the limit";
    // Their blocks end up between others, in segments that have to be cleaned.
    for (uint64_t step = 0; step < 60; ++step) {
      const uint64_t at = step / 4 % 6 * kBlockSize;
      write(store_->find(pinned[step % 4]), {at, std::min(at + kBlockSize, kObjectSize)});
      write(store_->create(1000 + step, kObjectSize), some_range(dice));
      if (step % 3 == 0) store_->flush();
      if (step == 40) reopen(kMinCapacity, policy);
    }
    store_->flush();
    for (const ObjectId id : pinned) {
      EXPECT_EQ(read(*store_->find(id), {0, kObjectSize}).count(), kObjectSize);
    }
    EXPECT_LE(store_->stats().disk_bytes, kMinCapacity * 11 / 10);
    EXPECT_EQ(store_->unpin("", true), 4U);
    EXPECT_EQ(store_->stats().pinned_bytes, 0U);
  }
}

TEST_F(StoreTest, ATinySegmentIsNotTakenForASparseOne) {
  reopen(2 * kMinCapacity);
  const ObjectPtr tiny = store_->create(0, kObjectSize);
  write(tiny, {0, 10});
  store_->flush();
  std::mt19937 dice(1);
  std::vector<ObjectPtr> objects(400);
  for (int step = 0; step < 1500; ++step) {
    store_->requested({0, kObjectSize, {0, 10}, 10});
    const policy::Key key = dice() % objects.size();
    ObjectPtr& object = objects[key];
    if (!object || object->retired()) object = store_->create(key + 1, kObjectSize);
    write(object, {0, 60'000});
  }
  store_->flush();
  const auto stats = store_->stats();
  ASSERT_GT(stats.evicted_bytes, stats.capacity_bytes);
  EXPECT_LT(tiny->find(0).value_or(store::Run()).segment, 1000U) << "it was copied over and over";
  EXPECT_LT(stats.written_bytes, stats.admitted_bytes / 2 * 3);
}

TEST_F(StoreTest, AnInstantReadChecksWhatItReads) {
  reopen(kMinCapacity);
  const ObjectPtr object = store_->create(0, kObjectSize);
  write(object, {0, kObjectSize});
  store_->flush();
  // The first read opens the table, and does not bring the extent into RAM.
  for (const uint64_t offset : {uint64_t{0}, kBlockSize}) {
    ASSERT_FALSE(store_->read(*object, offset, Store::Access::kBackground).empty());
  }
  const std::string_view needle = content(0, {kBlockSize + 100, kBlockSize + 150});
  for (const auto& entry : std::filesystem::directory_iterator(directory_ + "/db")) {
    std::fstream file(entry.path());
    const size_t at = std::string(std::istreambuf_iterator(file), {}).find(needle);
    if (at == std::string::npos) continue;
    file.seekp(static_cast<std::streamoff>(at)).put(static_cast<char>(~needle[0]));
  }
  EXPECT_TRUE(store_->read(*object, kBlockSize, Store::Access::kInstant).empty());
  struct statfs disk {};
  statfs(directory_.c_str(), &disk);
  if (disk.f_type != EXT4_SUPER_MAGIC) GTEST_SKIP() << "RWF_NOWAIT may not work here";
  EXPECT_TRUE(store_->read(*object, 0, Store::Access::kInstant).view() ==
              content(0, {0, kBlockSize}));
}

TEST_F(StoreTest, ARetiredObjectLastsWhileItIsLeased) {
  reopen(16 * kMiB);
  const ObjectPtr object = store_->create(1, kObjectSize);
  write(object, {0, kObjectSize});
  {
    const Lease lease(object);
    store_->retire(object);
    store_->flush();
    EXPECT_EQ(read(*object, {0, kObjectSize}).count(), kObjectSize);
  }
  store_->flush();
  EXPECT_EQ(object->held(), 0U);
}

TEST_F(StoreTest, ObjectsWithoutBytesAreBounded) {
  reopen(16 * kMiB);
  const ObjectPtr oldest = store_->create(0, 0);
  ObjectPtr newest;
  for (policy::Key key = 1; key < 5000; ++key) newest = store_->create(key, 0);
  store_->flush();
  EXPECT_LE(store_->stats().objects, 1024U);
  EXPECT_TRUE(oldest->retired());
  EXPECT_FALSE(newest->retired());
}

TEST_F(StoreTest, RecordsOfObjectsThatAreGoneDoNotFillTheDisk) {
  reopen(8 * kMiB);
  store_->put_record("kept", {}, "value");
  for (policy::Key key = 0; key < 4000; ++key) {
    const ObjectPtr object = store_->create(key, 0);
    store_->put_record(std::to_string(key), {object->id()}, random_bytes(2000));
    store_->retire(object);
    if (key % 40 == 0) store_->flush();
  }
  reopen(8 * kMiB);
  size_t records = 0;
  store_->scan_records("", "", [&](auto, auto) { return ++records > 0; });
  EXPECT_LT(records, 1000U);
  EXPECT_EQ(store_->record("kept", true), "value");
}

// Near the end of a table are the parts that RocksDB's own checksums do not cover.
void damage_a_file(const std::string& directory, std::mt19937& dice) {
  std::vector<std::filesystem::path> files;
  std::error_code gone;  // a compaction may delete it meanwhile
  for (const auto& entry : std::filesystem::directory_iterator(directory + "/db")) {
    if (entry.file_size(gone) > 0) files.push_back(entry);
  }
  if (files.empty()) return;
  std::sort(files.begin(), files.end());
  const std::filesystem::path& path = files[dice() % files.size()];
  const uint64_t size = std::filesystem::file_size(path, gone);
  if (gone) return;
  const uint64_t at = size - 1 - dice() % (dice() % 2 ? size : std::min<uint64_t>(size, 53));
  const unsigned harm = dice() % 8;
  if (harm == 0) {
    std::filesystem::remove(path, gone);
  } else if (harm == 1) {
    std::filesystem::resize_file(path, at, gone);
  } else {
    std::string bytes(std::min<uint64_t>(1 + dice() % 8, size - at), harm == 2 ? '\0' : '\xff');
    if (harm > 3) std::generate(bytes.begin(), bytes.end(), std::ref(dice));
    std::fstream file(path, std::ios::in | std::ios::out);
    file.seekp(static_cast<std::streamoff>(at)) << bytes;
  }
}

// --gtest_repeat=N --gtest_shuffle gives other seeds.
TEST_F(StoreTest, DamageToItsFilesWhileOpenOrClosedCostsOnlyBytes) {
  std::mt19937 dice(GTEST_FLAG_GET(shuffle) ? testing::UnitTest::GetInstance()->random_seed() : 1);
  const auto value_for = [](ObjectId id) { return std::string(content(id, {0, 1000})); };
  std::vector<ObjectId> ids;
  reopen(8 * kMiB);
  for (policy::Key key = 0; key < 600; ++key) {
    const ObjectPtr object = store_->create(key, 2000);
    write(object, {0, 2000});
    ids.push_back(object->id());
    store_->put_record(std::to_string(object->id()), {object->id()}, value_for(object->id()));
    if (key % 100 == 99) reopen(8 * kMiB);
  }
  store_.reset();
  const std::string whole = directory_ + "/whole";
  std::filesystem::copy(directory_ + "/db", whole);
  uint64_t bytes_read = 0;
  for (int round = 0; round < 100; ++round) {
    SCOPED_TRACE(round);
    store_.reset();
    std::filesystem::remove_all(directory_ + "/db");
    std::filesystem::copy(whole, directory_ + "/db");
    for (unsigned harms = dice() % 3; harms > 0; --harms) damage_a_file(directory_, dice);
    ASSERT_NO_FATAL_FAILURE(reopen(8 * kMiB));
    damage_a_file(directory_, dice);
    for (const ObjectId id : ids) {
      const std::string record = *store_->record(std::to_string(id), true);
      ASSERT_TRUE(record.empty() || record == value_for(id));
      if (const auto object = store_->find(id)) bytes_read += read(*object, {0, 2000}).count();
    }
    store_->scan_records("", "", [&](std::string_view key, std::string_view value) {
      EXPECT_TRUE(value == value_for(std::stoull(std::string(key))));
      return true;
    });
  }
  EXPECT_GT(bytes_read, 100 * ids.size() * 2000 / 3);
}

TEST_F(StoreTest, KeepsAHistoryOfAnyLengthAndReadsOneThatIsASingleRecord) {
  const auto database = Database::open(directory_, {64 * kMiB, kMiB});
  ASSERT_TRUE(database);
  const std::string whole = random_bytes(kMiB);
  (*database)->put("h", whole);
  EXPECT_TRUE(load_history(**database) == whole);
  for (const size_t size : {kMiB + 1, kMiB / 2, size_t{10}, size_t{0}}) {
    const std::string history = random_bytes(size);
    ASSERT_TRUE(save_history(**database, history));
    EXPECT_TRUE(load_history(**database) == history) << size;
  }
}

TEST(BlockAssembler, JoinsThePartsOfABlockWithoutCopying) {
  const std::string data = random_bytes(100);
  BlockAssembler assembler(kBlockSize - 60, kNoEnd);
  std::string_view first = std::string_view(data).substr(0, 10);
  std::string_view rest = std::string_view(data).substr(10);
  Bytes block = assembler.take(first);
  ASSERT_TRUE(block.try_extend(assembler.take(rest)));
  EXPECT_EQ(block.view(), data.substr(0, 60));
  EXPECT_FALSE(block.try_extend(assembler.take(rest)));
  EXPECT_EQ(assembler.offset(), kBlockSize + 40);
}

}  // namespace
}  // namespace tiercache::store
