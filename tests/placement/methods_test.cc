// Checks the model and the methods on seeded random networks, against an oracle that lists every
// path and tries every set.
#include <gtest/gtest.h>

#include <algorithm>
#include <random>

#include "placement/place/methods/danzig.h"
#include "placement/place/methods/exact.h"

namespace tiercache::place {
namespace {

constexpr Millis kAmpleTime = std::chrono::minutes(4);

std::vector<Node> numbered_nodes(size_t count) {
  std::vector<Node> nodes;
  for (size_t i = 0; i < count; ++i) nodes.push_back({.id = std::to_string(100'000 + i)});
  return nodes;
}

// Few distinct weights, so that many paths tie, also paths of unequal hop counts. Some links are
// one-way and some nodes cut off.
Topology random_topology(std::mt19937& dice) {
  const size_t count = 6 + dice() % 5;
  const bool priced = dice() % 2 == 0;
  std::vector<Link> links;
  for (size_t left = count + dice() % count; left > 0; --left) {
    const Link link{static_cast<NodeId>(left % count), static_cast<NodeId>(dice() % count),
                    1.0 + static_cast<double>(dice() % 2),
                    priced ? static_cast<double>(dice() % 5) : 1};
    links.push_back(link);
    if (dice() % 8 != 0) links.push_back({link.to, link.from, link.weight, link.cost});
  }
  return {numbered_nodes(count), links};
}

Demand random_demand(size_t count, std::mt19937& dice) {
  Demand demand(count);
  for (size_t left = 4 * count; left > 0; --left) {
    const auto source = static_cast<NodeId>(dice() % count);
    const auto destination = static_cast<NodeId>(dice() % count);
    demand.add(source, destination, 1 + static_cast<double>(dice() % 1000));
  }
  return demand;
}

bool holds(const Sites& sites, NodeId node) {
  return std::find(sites.begin(), sites.end(), node) != sites.end();
}

class Oracle {
 public:
  struct Path {
    std::vector<const Link*> links;
    double weight = 0;
    double bytes = 0;
  };

  Oracle(const Topology& topology, const Demand& demand) : topology_(topology) {
    for (NodeId to = 0; to < static_cast<NodeId>(topology.size()); ++to) {
      const std::vector<double> bytes = demand.toward(to);
      for (NodeId from = 0; from < static_cast<NodeId>(topology.size()); ++from) {
        if (from == to || bytes[from] == 0) continue;
        std::vector<Path> shortest;
        walk({from}, to, {}, shortest);
        if (shortest.empty()) unreachable += bytes[from];
        for (Path& path : shortest) path.bytes = bytes[from] / static_cast<double>(shortest.size());
        paths.insert(paths.end(), shortest.begin(), shortest.end());
      }
    }
  }

  // The bytes that each link is spared: those upstream of a path's last cache.
  std::vector<double> relief(const Sites& caches) const {
    std::vector<double> spared(topology_.links().size());
    for (const Path& path : paths) {
      bool served = false;
      for (auto link = path.links.rbegin(); link != path.links.rend(); ++link) {
        served = served || holds(caches, (*link)->to);
        if (served) spared[topology_.index_of(**link)] += path.bytes;
      }
    }
    return spared;
  }

  double saved(const Sites& caches) const {
    const std::vector<double> spared = relief(caches);
    double sum = 0;
    for (const Link& link : topology_.links()) sum += spared[topology_.index_of(link)] * link.cost;
    return sum;
  }

  double optimum(const Problem& problem) const {
    double best = 0;
    for (unsigned mask = 0; mask >> problem.candidates.size() == 0; ++mask) {
      Sites sites;
      for (size_t i = 0; i < problem.candidates.size(); ++i) {
        if (mask >> i & 1) sites.push_back(problem.candidates[i]);
      }
      if (problem.left_after(sites) >= 0)
        best = std::max(best, saved(problem.with_existing(sites)));
    }
    return best;
  }

  double danzig_score(NodeId node, const Sites& removed) const {
    double score = 0;
    for (const Path& path : paths) {
      bool gone = holds(removed, path.links.back()->to);
      size_t remaining = 0;
      for (size_t i = 0; i < path.links.size(); ++i) {
        gone = gone || holds(removed, path.links[i]->from);
        if (path.links[i]->from == node) remaining = path.links.size() - i;
      }
      if (!gone) score += path.bytes * static_cast<double>(remaining);
    }
    return score;
  }

  std::vector<Path> paths;
  double unreachable = 0;

 private:
  void walk(Sites visited, NodeId goal, const Path& path, std::vector<Path>& shortest) const {
    if (!shortest.empty() && path.weight > shortest[0].weight) return;
    const NodeId at = visited.back();
    if (at == goal) {
      if (!shortest.empty() && path.weight < shortest[0].weight) shortest.clear();
      return shortest.push_back(path);
    }
    for (const Link& link : topology_.links_from(at)) {
      if (holds(visited, link.to)) continue;
      Path longer = path;
      longer.links.push_back(&link);
      longer.weight += link.weight;
      visited.push_back(link.to);
      walk(visited, goal, longer, shortest);
      visited.pop_back();
    }
  }

  const Topology& topology_;
};

// Odd seeds have a budget, and even ones a count.
struct Case {
  explicit Case(unsigned seed)
      : dice(seed),
        topology(random_topology(dice)),
        demand(random_demand(topology.size(), dice)),
        routes(*route(topology, demand)),
        savings(topology, routes, Savings::Measure::kCost),
        oracle(topology, demand),
        problem{
            savings, {}, {}, {}, static_cast<double>(seed % 2 ? 3 + dice() % 12 : 1 + dice() % 4)} {
    for (NodeId node = 0; node < static_cast<NodeId>(topology.size()); ++node) {
      const auto kind = dice() % 12;
      if (kind == 0) problem.existing.push_back(node);
      if (kind > 1) problem.candidates.push_back(node);
      problem.prices.push_back(seed % 2 ? 1 + static_cast<double>(dice() % 13) / 2 : 1);
    }
  }

  void expect_sound(const Choice& choice) const {
    EXPECT_GE(problem.left_after(choice.sites), 0);
    for (const NodeId site : choice.sites) EXPECT_TRUE(holds(problem.candidates, site));
    EXPECT_NEAR(choice.saved, oracle.saved(problem.with_existing(choice.sites)), kClose);
  }

  static constexpr double kClose = 1e-5;
  std::mt19937 dice;
  Topology topology;
  Demand demand;
  Routes routes;
  Savings savings;
  Oracle oracle;
  Problem problem;
};

template <typename Check>
void for_each_case(unsigned count, Check check) {
  for (unsigned seed = 1; seed <= count; ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    check(Case(seed));
  }
}

TEST(Savings, AgreeWithEveryPathListed) {
  for_each_case(200, [](const Case& given) {
    EXPECT_NEAR(given.routes.unreachable.bytes, given.oracle.unreachable, Case::kClose);
    Sites caches;
    for (const NodeId site : given.problem.candidates) {
      const Margins margins = given.savings.margins(caches);
      EXPECT_NEAR(margins.value, given.oracle.saved(caches), Case::kClose);
      caches.push_back(site);
      EXPECT_NEAR(margins.value + margins.gains[site], given.oracle.saved(caches), Case::kClose);
      EXPECT_NEAR(given.savings.saved(caches), given.oracle.saved(caches), Case::kClose);
      const std::vector<double> relief = given.savings.relief(caches);
      const std::vector<double> expected = given.oracle.relief(caches);
      for (size_t link = 0; link < relief.size(); ++link) {
        EXPECT_NEAR(relief[link], expected[link], Case::kClose);
      }
    }
  });
}

TEST(Exact, EqualsBruteForceWithNoHelpFromTheSearch) {
  for_each_case(80, [](const Case& given) {
    const Searched nothing{{{}, given.problem.saved({})}, marginal_bound(given.problem, {})};
    const auto solved = solve_exactly(given.problem, nothing, kAmpleTime);
    ASSERT_TRUE(solved);
    EXPECT_EQ(solved->end, Solved::End::kOptimal);
    given.expect_sound(solved->best);
    EXPECT_NEAR(solved->best.saved, given.oracle.optimum(given.problem), Case::kClose);
  });
}

// A tight bound rules most sites in or out, and must never rule out the optimum.
TEST(Exact, EqualsBruteForceFromATightBound) {
  int improved = 0;
  for_each_case(200, [&](const Case& given) {
    const Choice greedy = greedy_ranking(given.problem);
    const auto solved =
        solve_exactly(given.problem, {greedy, relax(given.problem, greedy, 200).bound}, kAmpleTime);
    ASSERT_TRUE(solved);
    given.expect_sound(solved->best);
    EXPECT_NEAR(solved->best.saved, given.oracle.optimum(given.problem), Case::kClose);
    if (solved->best.saved > greedy.saved + Case::kClose) ++improved;
  });
  EXPECT_GT(improved, 5) << "too few cases in which the solver had anything to find";
}

TEST(Bound, HoldsAfterAnyNumberOfPasses) {
  for_each_case(100, [](const Case& given) {
    const double optimum = given.oracle.optimum(given.problem);
    for (const size_t passes : {0, 1, 7, 300}) {
      EXPECT_GE(relax(given.problem, {}, passes).bound.saved, optimum - Case::kClose);
    }
  });
}

TEST(Greedy, TakesTheGreatestMarginalSavingAtEachStep) {
  for_each_case(100, [](const Case& given) {
    const Choice greedy = greedy_ranking(given.problem);
    given.expect_sound(greedy);
    if (std::count(given.problem.prices.begin(), given.problem.prices.end(), 1) <
        std::ssize(given.problem.prices)) {
      return;
    }
    Sites taken = given.problem.existing;
    for (const NodeId site : greedy.sites) {
      taken.push_back(site);
      const double saved = given.oracle.saved(taken);
      for (const NodeId other : given.problem.candidates) {
        taken.back() = other;
        EXPECT_LE(given.oracle.saved(taken), saved + Case::kClose);
      }
      taken.back() = site;
    }
  });
}

TEST(Greedy, SwapSearchComesWithinOnePercentOfTheOptimum) {
  for_each_case(200, [](const Case& given) {
    const Searched searched = swap_search(given.problem, greedy_ranking(given.problem));
    const double optimum = given.oracle.optimum(given.problem);
    given.expect_sound(searched.best);
    EXPECT_GE(searched.best.saved, 0.99 * optimum);
    EXPECT_GE(searched.bound.saved, optimum - Case::kClose);
  });
}

TEST(Danzig, TakesTheGreatestPrintedScoreAtEachStep) {
  for_each_case(200, [](const Case& given) {
    Sites ranked;
    for (const NodeId site : danzig_ranking(given.problem, given.demand)) {
      const Sites removed = given.problem.with_existing(ranked);
      for (const NodeId other : given.problem.candidates) {
        if (given.problem.prices[other] > given.problem.left_after(ranked)) continue;
        EXPECT_LE(given.oracle.danzig_score(other, removed),
                  given.oracle.danzig_score(site, removed) + Case::kClose);
      }
      ranked.push_back(site);
    }
    EXPECT_GE(given.problem.left_after(ranked), 0);
    for (const NodeId other : given.problem.candidates) {
      EXPECT_TRUE(holds(ranked, other) ||
                  given.problem.prices[other] > given.problem.left_after(ranked));
    }
  });
}

// A chain of 1,100 diamonds has 2^1100 shortest paths, which is more than a double can count.
TEST(Routes, SplitEvenlyAmongMorePathsThanCanBeListed) {
  constexpr int kDiamonds = 1100;
  std::vector<Link> links;
  for (int start = 0; start < 3 * kDiamonds; start += 3) {
    for (const int side : {1, 2}) {
      links.push_back({static_cast<NodeId>(start), static_cast<NodeId>(start + side)});
      links.push_back({static_cast<NodeId>(start + side), static_cast<NodeId>(start + 3)});
    }
  }
  const Topology topology(numbered_nodes(3 * kDiamonds + 1), links);
  Demand demand(topology.size());
  demand.add(0, 3 * kDiamonds, 10);
  const Routes routes = *route(topology, demand);
  const Savings savings(topology, routes, Savings::Measure::kByteHops);
  EXPECT_DOUBLE_EQ(savings.total(), 10 * 2 * kDiamonds);
  EXPECT_DOUBLE_EQ(savings.saved({4}), 5 * 3);
}

}  // namespace
}  // namespace tiercache::place
