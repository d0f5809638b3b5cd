#include "cachenode/core/names.h"

#include <gtest/gtest.h>

#include <filesystem>
#include <future>

#include "common/hash.h"
#include "common/text.h"

namespace tiercache {
namespace {

constexpr uint64_t kStoreMemory = 128 * kMiB;
constexpr uint64_t kOwnMemory = kMiB / 4;
constexpr int kNames = 5000;  // far more than fit, even with all that may be borrowed

std::string name_of(int number) { return "http://example.org/" + std::to_string(number); }

Task<void> load_all(Names& names, std::promise<void>& done) {
  for (int number = 0; number < kNames; ++number) {
    const std::string name = name_of(number);
    co_await names.load(name);
  }
  done.set_value();
}

class NameCache : public testing::Test {
 protected:
  void bind_all() {
    for (int number = 0; number < kNames; ++number) {
      Binding binding;
      binding.version = "ver:" + std::to_string(number);
      binding.size = 1;
      names_.bind_unseen(name_of(number), std::move(binding), nullptr);
    }
  }

  // Returns how many are in memory afterwards.
  size_t request_all() {
    std::promise<void> done;
    EventLoops loops(1);
    spawn(loops.next(), load_all(names_, done));
    done.get_future().wait();
    return names_.in_memory("").size();
  }

  size_t scan_all() {
    for (int number = 0; number < kNames; ++number) names_.load_blocking(name_of(number));
    return names_.in_memory("").size();
  }

 private:
  struct Folder {
    ~Folder() { std::filesystem::remove_all(path); }
    const std::string path =
        std::filesystem::temp_directory_path() / ("tiercache-names-" + to_hex(random_bytes(8)));
  } folder_;
  const std::unique_ptr<store::Store> store_ =
      *store::Store::open({folder_.path, 512 * kMiB, kStoreMemory, "lru"});
  DiskPool disk_{1};
  Names names_{*store_, disk_, kOwnMemory};
};

TEST_F(NameCache, BorrowsUpToThreeTimesItsMemoryAndReturnsItToTransfers) {
  bind_all();
  const uint64_t before = buffered_bytes();
  const size_t unaided = scan_all();
  EXPECT_EQ(buffered_bytes(), before);

  EXPECT_GT(request_all(), 3 * unaided);
  EXPECT_EQ(buffered_bytes(), before + 3 * kOwnMemory);

  {
    Reservation transfers;
    transfers.resize(kStoreMemory);
    EXPECT_LE(request_all(), unaided);
  }
  EXPECT_EQ(buffered_bytes(), before);
}

TEST_F(NameCache, BorrowsNothingForNamesThatAreNotCached) {
  const uint64_t before = buffered_bytes();
  EXPECT_LT(request_all(), kNames);
  EXPECT_EQ(buffered_bytes(), before);
}

}  // namespace
}  // namespace tiercache
