#include "placement/place/methods/danzig.h"

namespace tiercache::place {
namespace {

// For each node, bytes times hops remaining, over the transfers that touch no removed node.
std::vector<double> scores(const Savings& savings, const Demand& demand,
                           const std::vector<double>& open) {
  const auto visit = [&](size_t index, double* miss, double* remaining, Margins& sum) {
    const Funnel& funnel = savings.routes().funnels[index];
    find_misses(funnel, open, miss);
    for (const Hop& hop : funnel.hops) {
      remaining[hop.from] += hop.share * open[hop.from] * (remaining[hop.to] + miss[hop.to]);
    }
    std::vector<double> bytes = demand.toward(funnel.destination);
    for (auto hop = funnel.hops.rbegin(); hop != funnel.hops.rend(); ++hop) {
      bytes[hop->to] += hop->share * open[hop->from] * bytes[hop->from];
    }
    for (size_t node = 0; node < bytes.size(); ++node) {
      sum.gains[node] += bytes[node] * remaining[node];
    }
  };
  return savings.sum_over_funnels(visit).gains;
}

}  // namespace

Sites danzig_ranking(const Problem& problem, const Demand& demand) {
  Sites ranked;
  Sites left = problem.candidates;
  std::vector<double> open = cacheless(problem.existing, problem.savings.node_count());
  for (;;) {
    const double funds = problem.left_after(ranked);
    std::erase_if(left,
                  [&](NodeId site) { return open[site] == 0 || problem.prices[site] > funds; });
    if (left.empty()) return ranked;
    const std::vector<double> score = scores(problem.savings, demand, open);
    NodeId best = left.front();
    for (const NodeId site : left) {
      if (score[site] > score[best] * (1 + 1e-12)) best = site;
    }
    ranked.push_back(best);
    open[best] = 0;
  }
}

}  // namespace tiercache::place
