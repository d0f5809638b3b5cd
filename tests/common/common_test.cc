#include <gtest/gtest.h>

#include <random>
#include <set>

#include "common/address.h"
#include "common/hash.h"
#include "common/name.h"
#include "common/range.h"
#include "common/rate.h"
#include "common/text.h"
#include "common/text_file.h"
#include "common/units.h"

namespace tiercache {
namespace {

TEST(Rate, BitsAndBytesAreNeverMixedUp) {
  for (const char* text :
       {"8Mbit", "8 mbit/s", "8Mbps", "8Mb/s", "8Mb", "1MB", "1 MB/s", "1MBps", "1000000"})
    EXPECT_EQ(*parse_rate(text), 1'000'000U) << text;
  for (const char* text : {"1M", "1MiB/s", "1mib", "8Mibit"})
    EXPECT_EQ(*parse_rate(text), kMiB) << text;
  for (const char* text : {"", "fast", "8mb", "1000", "-1MB", "1MB/h", "bit"})
    EXPECT_FALSE(parse_rate(text)) << text;
}

using namespace std::string_literals;

TEST(RangeSet, AgreesWithASetOfBytes) {
  constexpr unsigned kSeed = 1;
  std::mt19937 dice(kSeed);
  const auto some_range = [&] {
    const uint64_t begin = dice() % 200;
    return ByteRange{begin, begin + dice() % 30};
  };
  RangeSet ranges;
  std::set<uint64_t> model;
  for (int step = 0; step < 5000; ++step) {
    const ByteRange change = some_range();
    const bool adding = dice() % 2 == 0;
    uint64_t changed = 0;
    for (uint64_t at = change.begin; at < change.end; ++at) {
      changed += adding ? model.insert(at).second : model.erase(at);
    }
    ASSERT_EQ(adding ? ranges.add(change) : ranges.remove(change), changed) << "step " << step;

    const ByteRange query = some_range();
    ByteRange gap{query.begin, query.begin};
    while (gap.begin < query.end && model.contains(gap.begin)) gap.end = ++gap.begin;
    while (gap.end < query.end && !model.contains(gap.end)) ++gap.end;
    ASSERT_EQ(ranges.first_gap(query), gap.empty() ? std::nullopt : std::optional(gap));
    ASSERT_EQ(ranges.count(), model.size());
    for (size_t i = 1; i < ranges.ranges().size(); ++i) {
      ASSERT_LT(ranges.ranges()[i - 1].end, ranges.ranges()[i].begin);
    }
  }
}

TEST(RangeSpec, IsCutAtTheEndOfTheObject) {
  EXPECT_EQ(RangeSpec().within(10), (ByteRange{0, 10}));
  EXPECT_EQ((RangeSpec{4, 100}).within(10), (ByteRange{4, 10}));
  EXPECT_EQ((RangeSpec{0, 3, true}).within(10), (ByteRange{7, 10}));
  EXPECT_EQ((RangeSpec{0, 30, true}).within(10), (ByteRange{0, 10}));
  EXPECT_TRUE((RangeSpec{kNoEnd, kNoEnd}).within(10).empty());
  EXPECT_EQ((RangeSpec{5 * kGiB, 1}).within(6 * kGiB), (ByteRange{5 * kGiB, 5 * kGiB + 1}));
}

TEST(Units, ReadAsPeopleWriteThem) {
  EXPECT_EQ(*parse_size("512MiB"), 512 * kMiB);
  EXPECT_EQ(*parse_size(" 1.5 tb "), 1'500'000'000'000U);
  EXPECT_EQ(*parse_size("9007199254740993"), 9007199254740993U);
  for (const char* bad : {"", "MiB", "-1", "1.2.3", "1e9", "5 apples", "99999999PB"}) {
    EXPECT_FALSE(parse_size(bad)) << bad;
  }
  EXPECT_EQ(format_size(1536 * kKiB), "1.5 MiB");
  EXPECT_EQ(format_size(kMiB - 1), "1.0 MiB");
  EXPECT_EQ(parse_duration("90")->count(), 90'000);
  EXPECT_EQ(parse_duration("1.5h")->count(), 5'400'000);
  EXPECT_FALSE(parse_duration("soon"));
}

TEST(Name, EqualNamesAreEqualStrings) {
  EXPECT_EQ(Name::parse("HTTP://Example.ORG:80/a/../b c?x=1#top")->text,
            "http://example.org/b%20c?x=1");
  EXPECT_EQ(Name::parse("https://[::1]:8443")->text, "https://[::1]:8443/");
  EXPECT_EQ(Name::parse("SHA256:" + std::string(64, 'A'))->text, "sha256:" + std::string(64, 'a'));
  EXPECT_EQ(Name::parse("urn:sha1:" + std::string(32, 'a'))->text,
            "urn:sha1:" + std::string(32, 'A'));
  const Name with_login = *Name::parse("ftp://me:p%40ss@example.org/f");
  EXPECT_EQ(with_login.text, "ftp://example.org/f");
  EXPECT_EQ(with_login.credentials, "me:p@ss");
  for (const std::string& bad :
       {"example.org/f"s, "file:///etc/passwd"s, "sha256:abc"s, "http://a/\r\nX: 1"s,
        "http://a/\0b"s, "http://a/" + std::string(9000, 'x')}) {
    EXPECT_FALSE(Name::parse(bad)) << bad;
  }
}

TEST(Url, RedirectsKeepTheSchemeOrGoToHttps) {
  const Url plain = *Url::parse("http://a.example/x/y"), secure = *Url::parse("https://a.example/");
  EXPECT_EQ(plain.follow("../z").value_or(Url()).str(), "http://a.example/z");
  EXPECT_EQ(plain.follow("https://b.example/").value_or(Url()).str(), "https://b.example/");
  EXPECT_FALSE(plain.follow("ftp://a.example/"));
  EXPECT_FALSE(plain.follow("file:///etc/passwd"));
  EXPECT_FALSE(secure.follow("http://a.example/"));
}

TEST(Text, PercentEscapesAreUndoneOnce) {
  EXPECT_EQ(percent_encoded("a /\xff", [](char c) { return c == 'a'; }), "a%20%2F%FF");
  EXPECT_EQ(percent_decoded("a%20%2f%FF%2541"), "a /\xff%41");
  for (const char* text : {"%", "%4", "%4g", "%-1", "100%%"})
    EXPECT_EQ(percent_decoded(text), text);
}

TEST(Name, SecretsAreRedacted) {
  EXPECT_EQ(redacted("https://me:pw@example.org/a@b?v=1"), "https://example.org/a@b?v=1");
  EXPECT_EQ(redacted("https://example.org/f?a=1&X-Amz-Signature=abc"), "https://example.org/f?...");
}

TEST(Address, OnlyGlobalOnesArePublic) {
  for (const char* text :
       {"127.0.0.1", "0.0.0.0", "10.1.2.3", "172.31.0.1", "192.168.0.1", "169.254.0.9",
        "100.64.0.1", "224.0.0.1", "255.255.255.255", "::", "::1", "fe80::1", "fd00::1", "ff02::1",
        "::ffff:10.0.0.1", "::10.0.0.1", "64:ff9b::7f00:1", "2002:a00:1::"}) {
    EXPECT_FALSE(IpAddress::parse(text)->is_public()) << text;
  }
  for (const char* text : {"172.32.0.1", "203.0.113.7", "2001:db8::1", "64:ff9b::cb00:7107"}) {
    EXPECT_TRUE(IpAddress::parse(text)->is_public()) << text;
  }
}

TEST(Address, NetworksAndPorts) {
  const Cidr network = *Cidr::parse("192.0.2.64/26");
  EXPECT_TRUE(network.contains(*IpAddress::parse("::ffff:192.0.2.127")));
  EXPECT_FALSE(network.contains(*IpAddress::parse("192.0.2.128")));
  EXPECT_FALSE(Cidr::parse("0.0.0.0/0")->contains(*IpAddress::parse("::1")));
  EXPECT_EQ(HostPort::parse("[::1]:80")->str(), "[::1]:80");
  for (const char* bad : {"host", "host:", ":80", "host:65536", "::1:80", "a/b:80"}) {
    EXPECT_FALSE(HostPort::parse(bad)) << bad;
  }
}

TEST(TextFile, EveryCommonEncodingGivesTheSameText) {
  for (const std::string& saved : {"a\xC3\xA9\n"s,
                                   "\xEF\xBB\xBF"
                                   "a\xC3\xA9\r\n"s,
                                   "a\xC3\xA9\r"s,
                                   "\xFF\xFE"
                                   "a\0\xE9\0\r\0\n\0"s,
                                   "\0a\0\xE9\0\n"s}) {
    EXPECT_EQ(*decode_text(saved), "a\xC3\xA9\n");
  }
  EXPECT_FALSE(
      decode_text("\xFF\xFE"
                  "a"));
}

TEST(Hash, MatchesThePublishedValues) {
  EXPECT_EQ(xxh3(""), 0x2d06800538d394c2U);
  EXPECT_EQ(to_hex(sha1("abc")), "a9993e364706816aba3e25717850c26c9cd0d89d");
  EXPECT_EQ(to_hex(sha256("abc")),
            "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
}

}  // namespace
}  // namespace tiercache
