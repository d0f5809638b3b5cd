// What a set of caches saves, if every request that reaches one is a hit.
//
// A flow is served by the cache on its route that is nearest its destination. Put another way, a
// byte is spared a link if there is a cache anywhere between that link and the destination. That
// makes the saving a coverage function: monotone and submodular. A hit rate only scales it.
#pragma once

#include <vector>

#include "placement/place/model/routes.h"

namespace tiercache::place {

// A value and, for each node, what a cache there would add to it.
struct Margins {
  double value = 0;
  std::vector<double> gains;
};

// Each call takes time in proportion to Routes::hop_count. The routes must outlive it.
class Savings {
 public:
  enum class Measure { kByteHops, kCost };

  Savings(const Topology& topology, const Routes& routes, Measure measure);

  // What the network carries with no cache.
  double total() const { return total_; }
  double saved(const Sites& caches) const;
  Margins margins(const Sites& caches) const;
  // The bytes that each link is spared.
  std::vector<double> relief(const Sites& caches) const;

  const Routes& routes() const { return routes_; }
  size_t node_count() const { return node_count_; }
  // What the bytes on a hop count for.
  double value(const Hop& hop) const { return hop.bytes * link_costs_[hop.link]; }

  // The sum of what `visit` adds for each funnel, given with its index. It runs on several threads,
  // each with two arrays of zeros, one for each node, to work in.
  using Visit = std::function<void(size_t index, double* first, double* second, Margins& sum)>;
  Margins sum_over_funnels(const Visit& visit) const;

 private:
  const Routes& routes_;
  size_t node_count_;
  std::vector<double> link_costs_;
  double total_ = 0;
};

// For each node, 0 if it is one of `caches` and otherwise 1.
std::vector<double> cacheless(const Sites& caches, size_t node_count);

// Turns an array of zeros into each node's chance that a byte there meets no cache, at the node or
// later. `open` is from cacheless().
void find_misses(const Funnel& funnel, const std::vector<double>& open, double* miss);

}  // namespace tiercache::place
