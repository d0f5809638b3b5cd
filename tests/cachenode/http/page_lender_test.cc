#include "cachenode/http/page_lender.h"

#include <gtest/gtest.h>
#include <sys/socket.h>
#include <unistd.h>

#include <csignal>
#include <cstring>
#include <fstream>
#include <vector>

#include "cachenode/store/bytes.h"
#include "common/range.h"

namespace tiercache::http {
namespace {

using namespace std::chrono_literals;

// A pair of sockets whose far end reads only when it is told to.
struct Client {
  Client() { EXPECT_EQ(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends.data()), 0); }
  Client(const Client&) = delete;
  ~Client() {
    for (const int end : ends) close(end);
  }

  std::optional<size_t> lend(PageLender& lender, const Buffer& block) const {
    const iovec part{block.data(), block.capacity()};
    return lender.send(ends[0], {&part, 1});
  }
  std::string read_all() const {
    std::string bytes(64 * kBlockSize, '\0');
    bytes.resize(std::max<ssize_t>(read(ends[1], bytes.data(), bytes.size()), 0));
    return bytes;
  }

  std::array<int, 2> ends{};
};

std::shared_ptr<Buffer> hot_block(char letter) {
  auto block = Buffer::allocate(kBlockSize);
  std::memset(block->data(), letter, block->capacity());
  EXPECT_FALSE(block->worth_lending());
  block->note_sent(100 * kBlockSize);
  EXPECT_TRUE(block->worth_lending() && block->prepare_to_lend());
  return block;
}

TEST(PageLender, BytesThatWaitInASocketOutliveTheReuseOfTheirBlock) {
  PageLender lender;
  const Client client;
  auto block = hot_block('a');
  const char* const address = block->data();
  const size_t sent = client.lend(lender, *block).value_or(0);
  ASSERT_GT(sent, 0U);
  block.reset();
  std::vector<std::shared_ptr<Buffer>> later{hot_block('b')};
  while (later.back()->data() != address && later.size() < 200) later.push_back(hot_block('b'));
  ASSERT_TRUE(later.back()->data() == address);
  EXPECT_TRUE(client.read_all() == std::string(sent, 'a'));
}

TEST(PageLender, WhatAFullOrBrokenSocketLeavesReachesNoOtherClient) {
  std::signal(SIGPIPE, SIG_IGN);
  PageLender lender;
  const Client full, broken, next;
  const auto secret = hot_block('s'), own = hot_block('o');
  size_t taken = 0;
  while (const size_t sent = full.lend(lender, *secret).value_or(0)) taken += sent;
  shutdown(broken.ends[1], SHUT_RD);
  EXPECT_FALSE(broken.lend(lender, *secret));

  const size_t sent = next.lend(lender, *own).value_or(0);
  EXPECT_GT(sent, 0U);
  EXPECT_TRUE(next.read_all() == std::string(sent, 'o'));
  EXPECT_EQ(full.read_all().size(), taken);
}

TEST(PageLender, ALentBlockIsOnNoHugePage) {
  const auto block = hot_block('a');
  const auto address = reinterpret_cast<uintptr_t>(block->data());
  std::ifstream maps("/proc/self/smaps");
  std::optional<uint64_t> huge_kib;
  bool inside = false;
  for (std::string line; std::getline(maps, line);) {
    if (const size_t dash = line.find('-'); dash < line.find(' ')) {
      inside = std::stoull(line, nullptr, 16) <= address &&
               address < std::stoull(line.substr(dash + 1), nullptr, 16);
    } else if (inside && line.starts_with("AnonHugePages:")) {
      huge_kib = std::stoull(line.substr(line.find(':') + 1));
    }
  }
  EXPECT_EQ(huge_kib, 0U);
}

TEST(PageLender, MemoryThatMallocReusesIsNeverLent) {
  const auto small = Buffer::allocate(kBlockSize / 2);
  small->note_sent(100 * kBlockSize);
  EXPECT_FALSE(small->worth_lending() || small->prepare_to_lend());
}

TEST(LendOrCopy, FollowsTheCheaperWayThroughChangesAndInterruptions) {
  LendOrCopy choice;
  const auto share_lent = [&](auto lending, auto copying) {
    int count = 0;
    for (int i = 0; i < 4000; ++i) {
      const bool lent = choice.lends_next();
      choice.note(lent, kBlockSize, (lent ? lending : copying) + (i % 97 == 96 ? 5ms : 0ms));
      count += lent ? 1 : 0;
    }
    return count / 4000.0;
  };
  EXPECT_GT(share_lent(30us, 50us), 0.95);
  share_lent(70us, 35us);
  EXPECT_LT(share_lent(70us, 35us), 0.05);
  share_lent(20us, 50us);
  EXPECT_GT(share_lent(20us, 50us), 0.95);
}

}  // namespace
}  // namespace tiercache::http
