#include <gmock/gmock.h>

#include <cmath>
#include <cstdlib>
#include <functional>
#include <map>

#include "common/hash.h"
#include "resolver/answer.h"
#include "resolver/dns.h"
#include "resolver/health.h"
#include "resolver/parents.h"
#include "resolver/rendezvous.h"
#include "tests/resolver/dnsmasq.h"

namespace tiercache::resolver {
namespace {

using namespace std::chrono_literals;
using namespace std::string_literals;
using Strings = std::vector<std::string>;
using testing::HasSubstr;

constexpr int kKeys = 20'000;
const std::string kName = "_tiercache._tcp.site.test";

Parent parent(const std::string& name, uint16_t weight = 1, uint16_t priority = 0) {
  return {.name = name, .priority = priority, .weight = weight};
}

Strings names(const std::vector<Parent>& parents) {
  Strings list;
  for (const Parent& one : parents) list.push_back(one.name);
  return list;
}

std::string first_for(int key, std::vector<Parent> parents) {
  rank("http://example.org/" + std::to_string(key), parents);
  return parents[0].name;
}

std::map<std::string, double> shares(const std::vector<Parent>& parents) {
  std::map<std::string, double> share;
  for (int key = 0; key < kKeys; ++key) share[first_for(key, parents)] += 1.0 / kKeys;
  return share;
}

TEST(Rendezvous, SharesFollowWeightsWithinTheBestPriority) {
  auto share = shares({parent("a", 10), parent("b", 30), parent("c", 60), parent("d", 65535, 1)});
  EXPECT_NEAR(share["a"], 0.1, 0.01);
  EXPECT_NEAR(share["b"], 0.3, 0.01);
  EXPECT_NEAR(share["c"], 0.6, 0.01);
  EXPECT_EQ(share["d"], 0);
}

TEST(Rendezvous, WeightZeroHasAVerySmallChanceUnlessAllHaveIt) {
  EXPECT_NEAR(shares({parent("a", 0), parent("b", 1)})["a"], 1.0 / 257, 0.002);
  EXPECT_NEAR(shares({parent("a", 0), parent("b", 0)})["a"], 0.5, 0.02);
}

TEST(Rendezvous, ALostParentMovesOnlyItsShare) {
  const std::vector<Parent> all{parent("a", 1), parent("b", 2), parent("c", 3)};
  std::map<std::string, double> moved;
  for (int key = 0; key < kKeys; ++key) {
    const std::string before = first_for(key, all);
    const std::string after = first_for(key, {all[1], all[0]});
    ASSERT_TRUE(before == "c" || after == before);
    if (before == "c") moved[after] += 1.0 / kKeys;
  }
  EXPECT_NEAR(moved["a"], 0.5 / 3, 0.01);
  EXPECT_NEAR(moved["b"], 1.0 / 3, 0.01);
}

// Nodes of different releases must agree, so this formula is fixed.
TEST(Rendezvous, MatchesItsDefinitionInFloatingPoint) {
  const std::vector<Parent> all{parent("a:1", 1), parent("b:1", 7), parent("c:1", 3)};
  for (int key = 0; key < kKeys; ++key) {
    const uint64_t seed = xxh3("http://example.org/" + std::to_string(key));
    std::map<double, std::string> by_distance;
    for (const Parent& one : all) {
      const double uniform = static_cast<double>(xxh3(one.name, seed)) / 0x1p64;
      by_distance[-std::log2(uniform) / one.weight] = one.name;
    }
    ASSERT_EQ(first_for(key, all), by_distance.begin()->second) << key;
  }
}

class HealthTest : public testing::Test {
 protected:
  std::string order(const Strings& ranked = {"a", "b"}) {
    std::vector<Parent> parents;
    for (const std::string& name : ranked) parents.push_back(parent(name));
    health.demote_failing(parents, now);
    std::string text;
    for (const Parent& one : parents) text += one.name + (one.healthy ? "" : "!");
    return text;
  }

  Health health;
  Health::Time now;
};

TEST_F(HealthTest, ThePauseDoublesUpToItsBoundAndEndsWithASuccess) {
  health.report_failure("a", now);
  for (const auto pause : {1s, 2s, 4s, 8s, 15s, 15s}) {
    now += pause - 1ms;
    EXPECT_EQ(order(), "ba!");
    now += 1ms;
    EXPECT_EQ(order(), "ab");
    EXPECT_EQ(order(), "ba!") << "only one caller probes";
    health.report_failure("a", now);
  }
  health.report_success("a");
  EXPECT_EQ(order(), "ab");
  health.report_failure("a", now);
  now += 1s;
  EXPECT_EQ(order(), "ab");
}

TEST_F(HealthTest, RequestsThatFailTogetherAreOneFailure) {
  for (int i = 0; i < 50; ++i) health.report_failure("a", now + i * 1ms);
  now += 1s;
  EXPECT_EQ(order(), "ab");
}

TEST_F(HealthTest, AProbeGoesToACallerWhoWillMakeItAndComesAgainIfLost) {
  health.report_failure("a", now);
  now += 1s;
  EXPECT_EQ(order({"b", "a"}), "ba!");
  EXPECT_EQ(order(), "ab");
  now += 1s;
  EXPECT_EQ(order(), "ab");
}

TEST(SearchNames, FollowResolvConf) {
  const Strings domains{"a.test", "b.test.", "."};
  EXPECT_EQ(search_names("host", domains, 1), (Strings{"host.a.test", "host.b.test", "host"}));
  EXPECT_EQ(search_names("x.y", domains, 1), (Strings{"x.y", "x.y.a.test", "x.y.b.test"}));
  EXPECT_EQ(search_names("x.y", domains, 5), (Strings{"x.y.a.test", "x.y.b.test", "x.y"}));
  EXPECT_EQ(search_names("x.y.", domains, 5), Strings{"x.y"});
  EXPECT_EQ(search_names("_s._tcp", domains, 1), (Strings{"_s._tcp.a.test", "_s._tcp.b.test"}));
}

std::string u16(size_t value) { return {static_cast<char>(value >> 8), static_cast<char>(value)}; }

std::string record(const std::string& owner, int type, uint32_t ttl, const std::string& data) {
  return owner + u16(type) + u16(1) + u16(ttl >> 16) + u16(ttl) + u16(data.size()) + data;
}

// A reply to a question for the SRV records of "q.".
std::string reply(int code, const Strings& answers, const std::string& authority = "") {
  std::string text = u16(1) + u16(0x8180 + code) + u16(1) + u16(answers.size()) +
                     u16(!authority.empty()) + u16(0) + "\1q\0"s + u16(33) + u16(1);
  for (const std::string& answer : answers) text += answer;
  return text + authority;
}

const std::string kTarget = u16(1) + u16(2) + u16(7420) + "\4NoDe\0"s;

TEST(ParseAnswer, FollowsAliasesTakesTheLeastTtlAndIgnoresOtherNames) {
  const auto answer =
      parse_answer(reply(0, {record("\1Q\0"s, 5, 40, "\1r\0"s), record("\1r\0"s, 33, 300, kTarget),
                             record("\1x\0"s, 33, 1, u16(0) + u16(0) + u16(1) + "\5other\0"s)}));
  ASSERT_TRUE(answer);
  EXPECT_TRUE(answer->services == (std::vector<Service>{{1, 2, {"node", 7420}}}));
  EXPECT_EQ(answer->ttl_seconds.value(), 40U);
}

TEST(ParseAnswer, ReadsTheTtlOfAbsenceAndZeroesNegativeTtls) {
  const std::string soa = "\0\0"s + std::string(18, '\0') + u16(25);
  const auto absent = parse_answer(reply(3, {}, record("\0"s, 6, 900, soa)));
  EXPECT_TRUE(absent->empty());
  EXPECT_EQ(absent->ttl_seconds.value(), 25U);
  EXPECT_EQ(parse_answer(reply(0, {record("\1q\0"s, 33, 1U << 31, kTarget)}))->ttl_seconds.value(),
            0U);
}

TEST(ParseAnswer, RefusesErrorsAndDamage) {
  EXPECT_FALSE(parse_answer(reply(2, {})));
  const std::string pointer_to_itself = "\xc0\x26";
  EXPECT_FALSE(
      parse_answer(reply(0, {record("\1q\0"s, 33, 1, kTarget.substr(0, 6) + pointer_to_itself)})));
  const std::string whole = reply(0, {record("\1q\0"s, 33, 1, kTarget)});
  for (size_t size = 0; size < whole.size(); ++size) {
    EXPECT_FALSE(parse_answer(whole.substr(0, size))) << size;
  }
}

bool eventually(const std::function<bool()>& condition) {
  for (int i = 0; i < 3000 && !condition(); ++i) std::this_thread::sleep_for(10ms);
  return condition();
}

class ParentsTest : public testing::Test {
 protected:
  ParentsTest() {
    setenv("LOCALDOMAIN", "empty.test site.test", 1);
    resolver = *Resolver::create({{dns.address()}});
  }

  static std::string srv(const std::string& target) { return "--srv-host=" + kName + "," + target; }

  // Hosts a.test and b.test always exist.
  void publish(Strings options, int ttl = 1) {
    options.insert(options.end(),
                   {"--local=/test/", "--local-ttl=" + std::to_string(ttl),
                    "--host-record=a.test,127.0.0.11", "--host-record=b.test,127.0.0.12"});
    dns.serve(options);
  }

  void watch(const Strings& addresses = {kName}) {
    parents = *Parents::watch(*resolver, addresses);
    ASSERT_TRUE(parents->wait_until_ready(30s));
  }

  bool comes_to(const Strings& expected) {
    return eventually([&] { return names(parents->all()) == expected; });
  }

  bool complains(const std::string& words) {
    return eventually([&] { return parents->problem().find(words) != std::string::npos; });
  }

  Strings endpoints() {
    Strings list;
    for (const Parent& one : parents->all()) {
      for (const HostPort& endpoint : one.endpoints) list.push_back(endpoint.str());
    }
    return list;
  }

  Dnsmasq dns;
  std::unique_ptr<Resolver> resolver;
  std::shared_ptr<Parents> parents;
};

TEST_F(ParentsTest, ChoosesByPriorityWeightAndHealth) {
  publish({srv("a.test,1,10,25"), srv("b.test,2,10,75"), srv("a.test,3,20,100")}, 300);
  watch();
  int to_b = 0;
  for (int key = 0; key < 2000; ++key) {
    const Strings order = names(parents->choose(std::to_string(key)));
    ASSERT_EQ(order.at(2), "a.test:3");
    to_b += order[0] == "b.test:2";
  }
  EXPECT_NEAR(to_b, 1500, 80);
  EXPECT_EQ(parents->problem(), "");

  parents->report_failure("b.test:2");
  EXPECT_FALSE(parents->all().at(2).healthy);
  parents->report_success("b.test:2");
  EXPECT_TRUE(parents->all().at(2).healthy);
}

TEST_F(ParentsTest, FindsAAndAaaaAndFollowsAliases) {
  publish({srv("both.test,1"), srv("six.test,2"), srv("via.test,3"), srv("nowhere.test,4"),
           "--host-record=both.test,127.0.0.13,::1", "--host-record=six.test,::1",
           "--cname=via.test,a.test"});
  watch();
  EXPECT_TRUE(eventually([&] {
    return endpoints() == Strings{"127.0.0.13:1", "[::1]:1", "[::1]:2", "127.0.0.11:3"};
  }));
  EXPECT_EQ(parents->problem(), "nowhere.test has no address");
}

TEST_F(ParentsTest, AServerThatRefusesAaaaIsNoProblem) {
  dns.serve({srv("a.test,1"), "--address=/a.test/127.0.0.11"});
  watch();
  EXPECT_EQ(endpoints(), Strings{"127.0.0.11:1"});
  EXPECT_EQ(parents->problem(), "");
}

TEST_F(ParentsTest, TheDotTargetMeansNoService) {
  publish({"--srv-host=" + kName});
  watch();
  EXPECT_TRUE(parents->choose("x").empty());
  EXPECT_THAT(parents->problem(), HasSubstr("says that there is no cache"));
}

TEST_F(ParentsTest, AnAnswerTooLongForUdpComesOverTcp) {
  Strings records;
  for (int port = 1; port <= 100; ++port) records.push_back(srv("a.test," + std::to_string(port)));
  publish(records, 300);
  watch();
  EXPECT_EQ(parents->all().size(), 100U);
  EXPECT_TRUE(eventually([&] { return dns.count("query[SRV]") >= 2; }));
}

TEST_F(ParentsTest, EachRecordIsAskedForAgainByItsOwnTtl) {
  publish({srv("brief.test,1"), "--host-record=brief.test,127.0.0.13,1"}, 300);
  watch();
  const size_t asked = dns.count("query[SRV]");
  ASSERT_TRUE(eventually([&] { return dns.count("query[A] brief.test") >= 3; }));
  EXPECT_EQ(dns.count("query[SRV]"), asked);
  publish({srv("b.test,2"), "--host-record=brief.test,127.0.0.14,1"}, 300);
  EXPECT_TRUE(eventually([&] { return endpoints() == Strings{"127.0.0.14:1"}; }));
}

TEST_F(ParentsTest, FollowsChangesWithoutAGap) {
  publish({srv("a.test,1")});
  watch();
  publish({srv("b.test,2")});
  const auto deadline = std::chrono::steady_clock::now() + 30s;
  for (Strings now; now != Strings{"b.test:2"}; std::this_thread::sleep_for(20us)) {
    now = names(parents->all());
    ASSERT_EQ(now.size(), 1U);
    ASSERT_TRUE(std::chrono::steady_clock::now() < deadline);
  }
  publish({});
  EXPECT_TRUE(comes_to({}));
  EXPECT_EQ(parents->problem(), kName + " has no SRV records");
}

TEST_F(ParentsTest, KeepsTheLastAnswerWhileDnsIsDownOrRefusing) {
  publish({srv("a.test,1")});
  watch();
  dns.stop();
  EXPECT_TRUE(complains("using the last answer"));
  EXPECT_EQ(endpoints(), Strings{"127.0.0.11:1"});

  const size_t asked = dns.count("query[SRV]");
  dns.serve({});
  ASSERT_TRUE(eventually([&] { return dns.count("query[SRV]") > asked; }));
  EXPECT_EQ(endpoints(), Strings{"127.0.0.11:1"});

  publish({srv("b.test,2")});
  EXPECT_TRUE(comes_to({"b.test:2"}));
  EXPECT_TRUE(eventually([&] { return parents->problem().empty(); }));
}

TEST_F(ParentsTest, KeepsTheLastAnswerWhileDnsIsSilent) {
  publish({srv("a.test,1")});
  watch();
  dns.freeze();
  EXPECT_TRUE(complains("no DNS server answered"));
  EXPECT_EQ(endpoints(), Strings{"127.0.0.11:1"});
}

TEST_F(ParentsTest, StartsBeforeDnsDoes) {
  watch();
  EXPECT_THAT(parents->problem(), HasSubstr("cannot look up " + kName));
  publish({srv("a.test,1")});
  EXPECT_TRUE(comes_to({"a.test:1"}));
}

TEST_F(ParentsTest, AsksTheNextServer) {
  publish({srv("a.test,1")});
  const Dnsmasq down;
  resolver = *Resolver::create({{down.address(), dns.address()}});
  watch();
  EXPECT_EQ(endpoints(), Strings{"127.0.0.11:1"});
}

TEST_F(ParentsTest, CompletesNamesFromTheSearchDomainsAndPoolsThem) {
  publish({srv("a.test,1,5,9"), srv("b.test,2,5,9"), "--host-record=near.site.test,127.0.0.13"});
  watch({"_TierCache._tcp", "near:3", "A.test.:1"});
  EXPECT_EQ(endpoints(), (Strings{"127.0.0.11:1", "127.0.0.12:2", "127.0.0.13:3"}));
  EXPECT_EQ(parents->all().at(0).priority, 0);
  EXPECT_EQ(parents->choose("x").at(2).name, "b.test:2");
}

TEST_F(ParentsTest, LiteralsAndLocalhostNeedNoDns) {
  parents = *Parents::watch(*resolver, {"127.0.0.5:1", "[::1]:2", "localhost:3"});
  EXPECT_TRUE(parents->ready());
  EXPECT_EQ(endpoints(), (Strings{"127.0.0.5:1", "[::1]:2", "127.0.0.1:3", "[::1]:3"}));
}

TEST_F(ParentsTest, StopsAskingOnceReleased) {
  publish({srv("a.test,1"), "--srv-host=_other._tcp.test,b.test,2"});
  watch();
  watch({"_other._tcp.test"});
  const size_t asked = dns.count("query[SRV] " + kName);
  ASSERT_TRUE(eventually([&] { return dns.count("query[SRV] _other") >= 3; }));
  EXPECT_LE(dns.count("query[SRV] " + kName), asked + 1);
}

TEST_F(ParentsTest, RefusesMalformedAddresses) {
  for (const std::string& address :
       Strings{"", "host", "host:0", "host:70000", "a..b:1", "_srv._tcp.test:80", "_a b",
               "http://host:1", "_" + std::string(70, 'x') + ".test"}) {
    const auto watched = Parents::watch(*resolver, {address});
    ASSERT_FALSE(watched) << address;
    EXPECT_THAT(watched.error().message, HasSubstr("neither host:port nor an SRV name"));
  }
  EXPECT_FALSE(Resolver::create({{{"dns.test", 53}}}));
}

}  // namespace
}  // namespace tiercache::resolver
