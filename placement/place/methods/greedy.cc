#include "placement/place/methods/greedy.h"

#include <algorithm>
#include <optional>
#include <random>

namespace tiercache::place {
namespace {

enum class Rule { kGain, kGainForPrice };

bool same_prices(const Problem& problem) {
  return std::all_of(problem.candidates.begin(), problem.candidates.end(), [&](NodeId site) {
    return problem.prices[site] == problem.prices[problem.candidates.front()];
  });
}

// Of equals, the first by name.
std::optional<NodeId> best_addition(const Problem& problem, const std::vector<double>& gains,
                                    double funds, Rule rule) {
  std::optional<NodeId> best;
  double best_merit = 0;
  for (const NodeId site : problem.candidates) {
    const double merit = gains[site] / (rule == Rule::kGain ? 1 : problem.prices[site]);
    if (problem.prices[site] <= funds && merit > best_merit * (1 + 1e-12)) {
      best = site;
      best_merit = merit;
    }
  }
  return best;
}

// Counts its passes over the routes, which are nearly all of its time.
class Search {
 public:
  explicit Search(const Problem& problem) : problem_(problem), same_prices_(same_prices(problem)) {}

  size_t passes() const { return passes_; }

  // Spends what `sites` leave of the budget, though not first on `barred`.
  Choice fill(const Sites& sites, std::optional<NodeId> barred = std::nullopt) {
    Margins margins = measure(sites);
    if (barred) margins.gains[*barred] = 0;
    Choice by_price = fill(sites, margins, Rule::kGainForPrice);
    if (same_prices_) return by_price;
    Choice by_gain = fill(sites, margins, Rule::kGain);
    return better(by_gain, by_price) ? by_gain : by_price;
  }

  // Replaces each site in turn, until a whole round gains nothing or the passes reach `limit`.
  Choice swap(Choice choice, size_t limit) {
    for (size_t fruitless = 0; fruitless < choice.sites.size() && passes_ < limit;) {
      std::rotate(choice.sites.begin(), choice.sites.begin() + 1, choice.sites.end());
      Choice other = fill({choice.sites.begin(), choice.sites.end() - 1}, choice.sites.back());
      ++fruitless;
      if (better(other, choice)) {
        choice = std::move(other);
        fruitless = 0;
      }
    }
    return choice;
  }

  bool better(const Choice& a, const Choice& b) const {
    return a.saved > b.saved + problem_.tolerance();
  }

  Choice fill(Sites sites, Margins margins, Rule rule) {
    while (const auto site =
               best_addition(problem_, margins.gains, problem_.left_after(sites), rule)) {
      sites.push_back(*site);
      margins.value += margins.gains[*site];
      margins.gains[*site] = 0;
      // Gains only shrink, so if the old ones offer nothing there is no need for new ones.
      if (!best_addition(problem_, margins.gains, problem_.left_after(sites), rule)) break;
      margins = measure(sites);
    }
    return {std::move(sites), margins.value};
  }

 private:
  Margins measure(const Sites& sites) {
    ++passes_;
    return problem_.margins(sites);
  }

  const Problem& problem_;
  bool same_prices_;
  size_t passes_ = 0;
};

// The candidates that fit the budget, taken in order of `merits`.
Sites round_off(const Problem& problem, const std::vector<double>& merits) {
  Sites order = problem.candidates;
  std::stable_sort(order.begin(), order.end(),
                   [&](NodeId a, NodeId b) { return merits[a] > merits[b]; });
  Sites sites;
  double funds = problem.left_after({});
  for (const NodeId site : order) {
    if (merits[site] <= 0 || problem.prices[site] > funds) continue;
    sites.push_back(site);
    funds -= problem.prices[site];
  }
  return sites;
}

// As many passes as visit `hops` hops in all, within the given limits.
size_t passes_for(const Problem& problem, size_t hops, size_t least, size_t most) {
  const size_t pass = problem.savings.routes().hop_count + 20 * problem.savings.node_count() + 1;
  return std::clamp(hops / pass, least, most);
}

}  // namespace

Choice greedy_ranking(const Problem& problem) { return Search(problem).fill({}); }

Sites in_rank_order(const Problem& problem, Sites sites) {
  std::sort(sites.begin(), sites.end());
  Problem among = problem;
  among.candidates = std::move(sites);
  return Search(among).fill({}, among.margins({}), Rule::kGainForPrice).sites;
}

Searched swap_search(const Problem& problem, const Choice& start) {
  Search search(problem);
  const size_t descent = passes_for(problem, 1'500'000'000, 40, 20'000);
  Choice best = search.swap(start, descent);
  Relaxation relaxation = relax(problem, best, passes_for(problem, 80'000'000, 50, 1000));

  // Swaps alone stop at a local optimum, so start again from roundings of the relaxation: first the
  // plain one, and then ever more shaken ones.
  const size_t limit = search.passes() + passes_for(problem, 40'000'000, 1, 2000);
  const double closed = relaxation.bound.saved - 1e-9 * problem.savings.total();
  std::mt19937 dice(1);
  std::vector<double> merits = relaxation.fractions;
  for (int round = 1; best.saved < closed && search.passes() < limit; ++round) {
    const Choice other =
        search.swap(search.fill(round_off(problem, merits)), search.passes() + descent);
    if (search.better(other, best)) best = other;
    for (const NodeId site : problem.candidates) {
      merits[site] = (relaxation.fractions[site] + 0.02 * round) * static_cast<double>(dice());
    }
  }
  relaxation.bound.saved = std::max(relaxation.bound.saved, best.saved);
  return {std::move(best), std::move(relaxation.bound)};
}

}  // namespace tiercache::place
