#include <gtest/gtest.h>

#include "cachenode/p2p/gnutella/transfer.h"
#include "cachenode/p2p/net/plain_http.h"
#include "common/hash.h"
#include "common/name.h"
#include "tests/cachenode/p2p/rig.h"

namespace tiercache::p2p::gnutella {
namespace {

const std::string kData = noise(600'000);
const std::string kUrn = sha1_name(sha1(kData));
const std::string kByUrn = "/uri-res/N2R?" + kUrn;

std::string request(const std::string& target, ByteRange range = {}, const std::string& more = "") {
  const std::string field = "Range: bytes=" + http::format_range(RangeSpec::of(range)) + "\r\n";
  return "GET " + target + " HTTP/1.1\r\n" + (range.empty() ? "" : field) + more + "\r\n";
}

std::string reply(ByteRange range, const std::string& more = "", const std::string& data = kData) {
  return "HTTP/1.1 206 Partial\r\nContent-Length: " + std::to_string(range.size()) +
         "\r\nContent-Range: bytes " + http::format_range(RangeSpec::of(range)) + "/600000\r\n" +
         more + "\r\n" + data.substr(range.begin, range.size());
}

// The range that a reply carries, which must be the file's.
ByteRange carried(const std::string& response) {
  const size_t length = head_length(response);
  const ByteRange range = Head::parse(response.substr(0, length)).content().value().range;
  EXPECT_TRUE(response.substr(length) == kData.substr(range.begin, range.size()));
  return range;
}

struct Download {
  explicit Download(Rig& rig, Network network = Network::kGnutella)
      : protocol(make_transfers(network, rig.files())), wire(rig, *protocol) {}

  void misses(const std::string& question, const std::string& answer) {
    EXPECT_EQ(wire.say(kInside, question), question);
    EXPECT_TRUE(wire.say(kOutside, answer) == answer);
  }
  ByteRange hits(const std::string& question) {
    EXPECT_EQ(wire.say(kInside, question), "");
    return carried(wire.take(kInside));
  }

  const std::unique_ptr<Protocol> protocol;
  Wire wire;
};

TEST(Gnutella, ServesAFileOnlyOnceItsSha1HasMatched) {
  Rig rig;
  Download peers(rig);
  std::string forged = kData;
  forged[5] ^= 1;
  peers.misses(request(kByUrn, {0, 600'000}), reply({0, 600'000}, "", forged));
  EXPECT_EQ(rig.depot().counted(Count::kFailedHashes), 1U);
  // Named only by the reply, in a folded list; and the peer has less than it was asked for.
  peers.misses(request("/get/7/a file.ogg", {0, 600'000}),
               reply({100, 600'000}, "X-Content-URN: urn:md5:x,\r\n " + kUrn + "\r\n"));
  peers.misses(request(kByUrn, {200, 300}), "HTTP/1.1 503 Queued\r\nContent-Length: 0\r\n\r\n");
  EXPECT_EQ(rig.named(kUrn), "");
  peers.misses(request(kByUrn, {0, 100}), reply({0, 100}));
  EXPECT_TRUE(rig.named(sha256_name(sha256(kData))) == kData);

  const std::string bitprint = "urn:bitprint:" + kUrn.substr(9) + "." + std::string(39, 'A');
  EXPECT_EQ(peers.hits(request("/uri-res/N2R?" + bitprint)), (ByteRange{0, 600'000}));
  EXPECT_EQ(
      peers.hits(request("/get/1/x", {7, 300'000}, "X-Gnutella-Content-URN: " + kUrn + "\r\n")),
      (ByteRange{7, 300'000}));
  peers.misses(request("/uri-res/N2X?" + kUrn), "HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\ntree");
  peers.hits(request(kByUrn, {0, 9}, "Connection: close\r\n"));
  EXPECT_TRUE(peers.wire.closed);

  Download outsider(rig);
  EXPECT_EQ(outsider.wire.say(kOutside, request(kByUrn)), request(kByUrn));
  EXPECT_TRUE(outsider.wire.aside);
}

TEST(Gnutella, MergesCacheAndPeerIntoOneReply) {
  Rig rig;
  const auto object = rig.depot().store.create(1, kData.size());  // as if partly evicted
  for (const ByteRange held : {ByteRange{0, 1000}, ByteRange{9000, 600'000}})
    rig.depot().write(object, held.begin, Bytes::copy_of(kData.substr(held.begin, held.size())));
  Depot::bind(*rig.depot().name(kUrn), object);
  Download peers(rig);
  const auto merged = [&](ByteRange from_peer) {
    EXPECT_EQ(peers.wire.say(kInside, request(kByUrn, {500, 20'000})),
              request(kByUrn, {1000, 9000}));
    return carried(peers.wire.say(kOutside, reply(from_peer)));
  };
  peers.misses(request(kByUrn, {500, 20'000}, "Upgrade: TLS/1.0\r\n"), reply({500, 600}));
  EXPECT_EQ(merged({1000, 2000}), (ByteRange{500, 2000}));
  EXPECT_EQ(merged({8000, 9000}), (ByteRange{8000, 20'000}));
  EXPECT_EQ(merged({3000, 4000}), (ByteRange{3000, 4000}));
  EXPECT_EQ(rig.named(kUrn)[1500], '?');
  EXPECT_EQ(merged({1000, 9000}), (ByteRange{500, 20'000}));
  EXPECT_TRUE(rig.named(kUrn) == kData);
}

TEST(Gnutella, APeerThatLeavesCutsAMergedReplyShortButNotAHit) {
  Rig rig({.serve_unverified = true});
  Download peers(rig);
  peers.misses(request(kByUrn, {300'000, 600'000}), reply({300'000, 600'000}));
  peers.wire.say(kInside, request(kByUrn));
  const std::string cut = peers.wire.say(kOutside, reply({0, 300'000}).substr(0, 5000));
  peers.wire.end(kOutside);
  EXPECT_TRUE(peers.wire.aside);
  EXPECT_TRUE(kData.starts_with(cut.substr(head_length(cut)) + peers.wire.take(kInside)));

  Download next(rig);
  next.wire.room = 1;
  next.wire.say(kInside, request(kByUrn, {300'000, 600'000}));
  next.wire.end(kOutside);
  next.wire.room = SIZE_MAX;
  next.wire.settle();
  EXPECT_EQ(carried(next.wire.take(kInside)), (ByteRange{300'000, 600'000}));
}

TEST(Gnutella, KeepsNothingThatNeededCredentialsOrIsMarkedPrivate) {
  Rig rig({.serve_unverified = true});
  Download peers(rig);
  const ByteRange all{0, 600'000};
  peers.misses(request(kByUrn, all, "Authorization: Basic YTpi\r\n"), reply(all));
  peers.misses(request("/get/1/x", all, "Cookie: a=b\r\n"),
               reply(all, "X-Content-URN: " + kUrn + "\r\n"));
  peers.misses(request(kByUrn, all), reply(all, "Cache-Control: Private\r\n"));
  peers.misses(request(kByUrn, all), reply(all));
  EXPECT_EQ(peers.hits(request(kByUrn)), all);
}

TEST(FastTrack, IsServedOnlyAsUnverified) {
  for (const bool unverified : {false, true}) {
    Rig rig({.serve_unverified = unverified});
    Download peers(rig, Network::kFastTrack);
    EXPECT_EQ(peers.wire.say(kOutside, "GIVE 42\r\n"), "GIVE 42\r\n");
    const std::string question = request("/.hash=0a1b", {0, 600'000}, "X-Kazaa-Username: u\r\n");
    peers.misses(question, reply({0, 600'000}));
    EXPECT_EQ(rig.named(kUrn), "");
    unverified ? (void)peers.hits(question) : peers.misses(question, reply({0, 600'000}));
    EXPECT_EQ(rig.depot().counted(Count::kUnverifiedBytesServed), unverified ? 600'000U : 0U);
  }
}

TEST(Gnutella, IsToldFromOrdinaryHttp) {
  EXPECT_EQ(sha1_name(sha1("")), "urn:sha1:3I42H3S6NNFQ2MSVX7XZKYAYSCX5QBYJ");
  EXPECT_EQ(identify(Network::kGnutella, "GET /get/12/x"), Match::kYes);
  EXPECT_EQ(identify(Network::kGnutella, "GET /get/12"), Match::kNeedMore);
  EXPECT_EQ(identify(Network::kGnutella, "GET /get/started HTTP/1.1"), Match::kNo);
  EXPECT_EQ(identify(Network::kGnutella, "GET /.hash=1"), Match::kNo);
  EXPECT_EQ(identify(Network::kFastTrack, "GET /.hash=1"), Match::kYes);
}

TEST(PlainHttp, IsTakenOnlyIfItsHostLeadsWhereTheClientWent) {
  const auto leads = [](const std::string& fields, const char* server) {
    return host_leads_to("GET / HTTP/1.1\r\n" + fields + "\r\n", *IpAddress::parse(server));
  };
  EXPECT_TRUE(leads("host:  localhost:81\r\n", "127.0.0.1"));
  EXPECT_FALSE(leads("Host: localhost\r\n", "127.0.0.2"));
  EXPECT_TRUE(leads("Host: [::1]\r\n", "::1"));
  EXPECT_FALSE(leads("Host: 127.0.0.1\r\n", "127.0.0.2"));
  EXPECT_TRUE(leads("", "127.0.0.2"));
}

}  // namespace
}  // namespace tiercache::p2p::gnutella
