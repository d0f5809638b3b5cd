// The rules by which origins are reached and their replies judged, as pure functions.
#include <gtest/gtest.h>

#include "cachenode/core/client_rules.h"
#include "cachenode/core/mirrors.h"
#include "cachenode/core/repositories.h"
#include "cachenode/upstream/freshness.h"
#include "cachenode/upstream/origin_guard.h"
#include "common/http_fields.h"

namespace tiercache {
namespace {

using namespace std::chrono_literals;
using Fields = std::vector<Header>;

constexpr const char* kDate = "Sun, 06 Nov 1994 08:49:37 GMT";
const Time kSent{1'000'000s};

Headers headers_of(const Fields& fields) {
  Headers headers;
  for (const Header& field : fields) headers.add(field.name, field.value);
  return headers;
}

Binding assessed(const Fields& reply, const Fields& request = {}, const TtlRules& rules = {}) {
  Binding binding;
  binding.headers = headers_of(reply);
  binding.headers.add("Date", kDate);
  assess({"http://example.org/f", headers_of(request), false, kSent}, {}, rules, binding);
  return binding;
}

int64_t ttl(const Fields& reply, const TtlRules& rules = {}) {
  return (assessed(reply, {}, rules).expires - kSent) / 1s;
}

TEST(Freshness, StatedLifetimes) {
  EXPECT_EQ(ttl({{"Cache-Control", "MAX-AGE=60"}, {"Cache-Control", "s-maxage=\"30\""}}), 30);
  EXPECT_EQ(ttl({{"Cache-Control", "max-age=60"}, {"Age", "45"}}), 15);
  EXPECT_EQ(ttl({{"Cache-Control", "x=\"a, max-age=99\", max-age=5"}}), 5);
  EXPECT_EQ(ttl({{"Cache-Control", "max-age=-1"}}), 0);
  EXPECT_EQ(ttl({{"Cache-Control", "max-age=99999999999999999999"}}), int64_t{1} << 31);
  EXPECT_EQ(ttl({{"Expires", "Sun, 06 Nov 1994 08:50:37 GMT"}}), 60) << "by the origin's clock";
  EXPECT_EQ(ttl({{"Expires", "0"}}), 0);
}

TEST(Freshness, GuessedLifetimes) {
  EXPECT_EQ(ttl({{"Last-Modified", "Sun, 06 Nov 1994 07:49:37 GMT"}}), 360);
  EXPECT_EQ(ttl({{"Last-Modified", "Sat, 06 Nov 1993 08:49:37 GMT"}}), 86400);
  EXPECT_EQ(ttl({{"Last-Modified", kDate}}), 10);
  EXPECT_EQ(ttl({}), 300);
  EXPECT_EQ(ttl({{"Content-Type", "application/json"}}), 0);
  EXPECT_EQ(ttl({{"Last-Modified", kDate}}, {.default_ttl = 77s}), 77);
}

TEST(Freshness, CdnCacheControlOnlyForbidsUnlessThisIsTheCdn) {
  const Fields generous{{"Cache-Control", "max-age=1"}, {"CDN-Cache-Control", "max-age=900"}};
  EXPECT_EQ(ttl(generous), 1);
  EXPECT_EQ(ttl(generous, {.acts_as_cdn = true}), 900);
  EXPECT_EQ(ttl({{"Cache-Control", "max-age=1"}, {"CDN-Cache-Control", "max-age=\"9\""}},
                {.acts_as_cdn = true}),
            1);
  EXPECT_EQ(
      assessed({{"Cache-Control", "max-age=9"}, {"CDN-Cache-Control", "private"}}).uncacheable,
      Outcome::kPrivate);
}

TEST(Freshness, CredentialsNeedTheOriginsLeave) {
  const auto verdict = [](const char* control, const char* credential) {
    return assessed({{"Cache-Control", control}}, {{credential, "x"}}).uncacheable;
  };
  for (const char* credential : {"Authorization", "Cookie", "X-Api-Key"}) {
    EXPECT_EQ(verdict("max-age=9", credential), Outcome::kCredentials);
    EXPECT_EQ(verdict("max-age=9, public", credential), std::nullopt);
    EXPECT_EQ(verdict("s-maxage=9", credential), std::nullopt);
  }
  EXPECT_EQ(verdict("max-age=9, must-revalidate", "Authorization"), std::nullopt);
  EXPECT_EQ(verdict("max-age=9, must-revalidate", "Cookie"), Outcome::kCredentials);
  const Binding own =
      assessed({{"Cache-Control", "public"}, {"Vary", "Cookie"}}, {{"Cookie", "secret"}});
  EXPECT_FALSE(own.shareable);
  EXPECT_EQ(own.vary.at(0).value->find("secret"), std::string::npos);
}

TEST(HttpFields, Dates) {
  const http::Date expected{784'111'777s};
  for (const char* text : {kDate, "Sunday, 06-Nov-94 08:49:37 GMT", "Sun Nov  6 08:49:37 1994"}) {
    EXPECT_EQ(http::parse_date(text), expected) << text;
  }
  EXPECT_EQ(http::format_date(expected), kDate);
  for (const char* bad : {"", "Sun, 31 Nov 1994 08:49:37 GMT", "Sun, 06 Nov 1994 08:49:37 CET",
                          "Sun, 06 Nix 1994 08:49:37 GMT"}) {
    EXPECT_FALSE(http::parse_date(bad)) << bad;
  }
}

TEST(HttpFields, Ranges) {
  EXPECT_EQ(http::parse_range("Bytes=0-9, 5- ,-3"),
            (std::vector<RangeSpec>{{0, 10}, {5, kNoEnd}, {0, 3, true}}));
  EXPECT_EQ(http::parse_range("bytes=1-99999999999999999999")->at(0).within(5), (ByteRange{1, 5}));
  for (const char* bad : {"bytes=", "bytes=-", "bytes=9-5", "bytes=a-b", "lines=1-2"})
    EXPECT_FALSE(http::parse_range(bad)) << bad;
  EXPECT_EQ(http::parse_content_range("bytes 5-9/10")->range, (ByteRange{5, 10}));
  EXPECT_EQ(http::parse_content_range("bytes 5-9/*")->size, std::nullopt);
  for (const char* bad : {"bytes 5-10/10", "bytes 9-5/10", "bytes */10", "bytes 0-1/x"}) {
    EXPECT_FALSE(http::parse_content_range(bad)) << bad;
  }
}

TEST(OriginGuard, PrivateAddressesNeedARule) {
  OriginGuard guard;
  for (const char* rule : {"10.1.0.0/16", "files.test", "*.corp.test", "one.test:8080"})
    ASSERT_TRUE(guard.allow(rule));
  EXPECT_FALSE(guard.allow("10.0.0.0/99"));
  const auto permits = [&](const char* host, uint16_t port, const char* address) {
    return guard.permits({host, port}, *IpAddress::parse(address));
  };
  EXPECT_TRUE(permits("any.test", 80, "203.0.113.1"));
  EXPECT_TRUE(permits("any.test", 80, "10.1.2.3"));
  EXPECT_FALSE(permits("any.test", 80, "10.2.0.1"));
  EXPECT_TRUE(permits("files.test", 21, "192.168.0.1"));
  EXPECT_FALSE(permits("myfiles.test", 21, "192.168.0.1"));
  EXPECT_TRUE(permits("a.corp.test", 80, "fd00::1"));
  EXPECT_FALSE(permits("acorp.test", 80, "fd00::1"));
  EXPECT_TRUE(permits("one.test", 8080, "127.0.0.1"));
  EXPECT_FALSE(permits("one.test", 22, "127.0.0.1"));
}

TEST(ClientRules, ByDefaultNoPublicAddressIsServed) {
  EXPECT_TRUE(ClientRules().admit(*IpAddress::parse("192.168.1.2")));
  EXPECT_FALSE(ClientRules().admit(*IpAddress::parse("203.0.113.1")));
}

TEST(Mirrors, TheLongestPrefixNamesTheGroup) {
  Mirrors mirrors;
  mirrors.add({"http://a/", {"http://m/"}});
  mirrors.add({"http://b/x/", {"http://m/b/", "ftp://n/"}});
  std::string name = "http://m/b/f";
  mirrors.to_primary(name);
  EXPECT_EQ(mirrors.copies_of(name),
            (std::vector<std::string>{"http://b/x/f", "http://m/b/f", "ftp://n/f"}));
}

TEST(Repositories, IndexesAreKnownByTheirNames) {
  for (const char* top : {"dists/s/InRelease", "repodata/repomd.xml", "APKINDEX.tar.gz",
                          "Packages.gz", "SHA256SUMS"}) {
    const std::string name = std::string("http://a/r/") + top;
    EXPECT_EQ(repository_index(name).value().root, "http://a/r/") << top;
    EXPECT_TRUE(repository_index(name)->top) << top;
  }
  EXPECT_FALSE(repository_index("http://a/dists/s/main/i18n/Translation-en.xz").value().top);
  for (const char* file :
       {"http://a/pool/a.deb", "http://a/dists/s/main/by-hash/SHA256/ab", "http://a/Release.zip"}) {
    EXPECT_FALSE(repository_index(file)) << file;
  }
}

}  // namespace
}  // namespace tiercache
