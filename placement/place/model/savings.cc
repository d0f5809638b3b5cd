#include "placement/place/model/savings.h"

#include <algorithm>

namespace tiercache::place {
namespace {

// Turns an array of zeros into the value of the journeys to each node since their last cache.
void find_upstream(const Savings& savings, const Funnel& funnel, const std::vector<double>& open,
                   double* upstream) {
  for (auto hop = funnel.hops.rbegin(); hop != funnel.hops.rend(); ++hop) {
    upstream[hop->to] += savings.value(*hop) + hop->share * open[hop->from] * upstream[hop->from];
  }
}

}  // namespace

std::vector<double> cacheless(const Sites& caches, size_t node_count) {
  std::vector<double> open(node_count, 1);
  for (const NodeId cache : caches) open[cache] = 0;
  return open;
}

void find_misses(const Funnel& funnel, const std::vector<double>& open, double* miss) {
  miss[funnel.destination] = open[funnel.destination];
  for (const Hop& hop : funnel.hops) miss[hop.from] += hop.share * open[hop.from] * miss[hop.to];
}

Savings::Savings(const Topology& topology, const Routes& routes, Measure measure)
    : routes_(routes), node_count_(topology.size()) {
  for (const Link& link : topology.links()) {
    link_costs_.push_back(measure == Measure::kCost ? link.cost : 1);
  }
  for (const Funnel& funnel : routes.funnels) {
    double sum = 0;
    for (const Hop& hop : funnel.hops) sum += value(hop);
    total_ += sum;
  }
}

Margins Savings::sum_over_funnels(const Visit& visit) const {
  std::vector<Margins> sums(kLanes);
  run_lanes(routes_.hop_count, [&](size_t lane) {
    Margins sum{0, std::vector<double>(node_count_)};
    std::vector<double> scratch(2 * node_count_);
    for (size_t index = lane; index < routes_.funnels.size(); index += kLanes) {
      std::fill(scratch.begin(), scratch.end(), 0);
      visit(index, scratch.data(), scratch.data() + node_count_, sum);
    }
    sums[lane] = std::move(sum);
  });
  for (size_t lane = 1; lane < kLanes; ++lane) {
    sums[0].value += sums[lane].value;
    for (size_t node = 0; node < node_count_; ++node) sums[0].gains[node] += sums[lane].gains[node];
  }
  return std::move(sums[0]);
}

double Savings::saved(const Sites& caches) const {
  const std::vector<double> open = cacheless(caches, node_count_);
  const auto visit = [&](size_t index, double* upstream, double*, Margins& sum) {
    find_upstream(*this, routes_.funnels[index], open, upstream);
    for (const NodeId cache : caches) sum.value += upstream[cache];
  };
  return caches.empty() ? 0 : sum_over_funnels(visit).value;
}

Margins Savings::margins(const Sites& caches) const {
  const std::vector<double> open = cacheless(caches, node_count_);
  return sum_over_funnels([&](size_t index, double* upstream, double* miss, Margins& sum) {
    find_misses(routes_.funnels[index], open, miss);
    find_upstream(*this, routes_.funnels[index], open, upstream);
    for (const NodeId cache : caches) sum.value += upstream[cache];
    for (size_t node = 0; node < node_count_; ++node)
      sum.gains[node] += upstream[node] * miss[node];
  });
}

std::vector<double> Savings::relief(const Sites& caches) const {
  const std::vector<double> open = cacheless(caches, node_count_);
  std::vector<double> spared(link_costs_.size());
  std::vector<double> miss;
  for (const Funnel& funnel : routes_.funnels) {
    miss.assign(node_count_, 0);
    find_misses(funnel, open, miss.data());
    for (const Hop& hop : funnel.hops) {
      spared[hop.link] += hop.bytes * std::max(1 - miss[hop.to], 0.0);
    }
  }
  return spared;
}

}  // namespace tiercache::place
