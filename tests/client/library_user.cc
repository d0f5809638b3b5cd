// Uses the library as a program would. The environment names a CACHE, the URL of a file of several
// blocks, an ORIGINAL to compare it with, and a SCRATCH folder.
#include <gtest/gtest.h>
#include <unistd.h>

#include <cstdlib>
#include <fstream>
#include <numeric>
#include <sstream>
#include <thread>

#include "client/client.h"

#if defined(GOOGLE_PROTOBUF_VERSION) || defined(GRPC_IMPL_CODEGEN_PORT_PLATFORM_H) || \
    defined(CURLINC_CURL_H)
#error "the public header must not need the library's own dependencies"
#endif

namespace {

using tiercache::Error;
using tiercache::Fault;
using tiercache::Status;
using tiercache::client::Client;
using tiercache::client::Entry;
using tiercache::client::Progress;
using tiercache::client::Request;

std::string setting(const char* name) { return std::getenv(name); }

std::string contents(const std::string& path) {
  std::ostringstream text;
  text << std::ifstream(path).rdbuf();
  return text.str();
}

// Once through the cache, and once direct.
class Library : public testing::TestWithParam<bool> {
 protected:
  const Client client = *Client::create({.cache = setting("CACHE"), .direct = GetParam()});
  const std::string url = setting("URL");
  const std::string original = contents(setting("ORIGINAL"));
  const std::string path = setting("SCRATCH") + (GetParam() ? "/direct" : "/cached");
};

INSTANTIATE_TEST_SUITE_P(Sources, Library, testing::Bool());

TEST_P(Library, ThreadsShareOneClient) {
  std::vector<std::jthread> threads;
  for (uint64_t i = 0; i < 8; ++i) {
    threads.emplace_back([this, offset = i * 100'003] {
      std::string bytes;
      const auto report = client.read({.name = url, .range = {offset, 700'000}}, [&](auto data) {
        bytes += data;
        return Status();
      });
      ASSERT_TRUE(report) << report.error().message;
      EXPECT_TRUE(bytes == original.substr(offset, 700'000));
    });
  }
}

TEST_P(Library, ACancelledDownloadIsResumed) {
  std::atomic<bool> cancel = false;
  Progress last;
  Request request{.name = url, .cancel = &cancel};
  request.on_progress = [&](const Progress& progress) {
    last = progress;
    cancel = progress.bytes > 0 && progress.resumed_bytes == 0;
  };
  const auto cancelled = client.download(request, path);
  ASSERT_FALSE(cancelled);
  EXPECT_EQ(cancelled.error().fault, Fault::kLocal);
  EXPECT_NE(access(path.c_str(), F_OK), 0);
  const uint64_t kept = last.bytes;

  const auto report = client.download(request, path);
  ASSERT_TRUE(report) << report.error().message;
  EXPECT_TRUE(contents(path) == original);
  EXPECT_EQ(report->resumed_bytes, kept);
  EXPECT_EQ(std::accumulate(report->from.begin(), report->from.end(), kept), original.size());
  EXPECT_EQ(last.bytes, original.size());
  EXPECT_EQ(last.total, original.size());
}

TEST_P(Library, TheConsumersErrorEndsTheCallAndIsNotRetried) {
  for (const Fault fault : {Fault::kUnavailable, Fault::kChanged}) {
    int calls = 0;
    const auto report = client.read({.name = url}, [&](auto) {
      ++calls;
      return Error{fault, "enough"};
    });
    ASSERT_FALSE(report);
    EXPECT_EQ(report.error().message, "enough");
    EXPECT_EQ(calls, 1);
  }
}

TEST_P(Library, DescribesAndLists) {
  EXPECT_EQ(client.stat({.name = url})->entry.size, original.size());
  EXPECT_EQ(client.stat({.name = url + ".absent"}).error().fault, Fault::kNotFound);
  std::vector<std::string> names;
  const Status listed = client.list(url, [&](const Entry& entry) {
    names.push_back(entry.name);
    return false;
  });
  EXPECT_EQ(static_cast<bool>(listed), !GetParam());
  EXPECT_EQ(names, GetParam() ? std::vector<std::string>() : std::vector{url});
}

}  // namespace
