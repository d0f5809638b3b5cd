// Turns a set of sites into what DNS can say: a cache for each node's clients, and its parent.
//
// The model has each flow meet the caches on its own route, as interception does. A client that
// finds its cache in DNS sends everything there, so its misses may take a detour.
#pragma once

#include <optional>
#include <vector>

#include "common/tier.h"
#include "placement/place/model/demand.h"

namespace tiercache::place {

// Caches are known by their place in the list given.
struct Hierarchy {
  // For each node, the cache that makes its traffic cheapest; none if going direct is cheaper.
  std::vector<std::optional<size_t>> cache_of;
  // For each cache, the nearest other that is on the way to its sources. There is no cycle.
  std::vector<std::optional<size_t>> parent_of;
  std::vector<Tier> tiers;
  // The cost that clients save by following `cache_of`, with misses going straight to the source.
  double saved = 0;
};

Hierarchy arrange(const Topology& topology, const Demand& demand, const Sites& caches,
                  double hit_rate);

}  // namespace tiercache::place
