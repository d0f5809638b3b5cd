#include "placement/place/output/hierarchy.h"

#include <cmath>

#include "placement/place/model/routes.h"

namespace tiercache::place {
namespace {

// How much longer a parent may make the way of its child's misses.
constexpr double kDetour = 1.1;

using PerNode = std::vector<double>;

// Infinite if some of the bytes have no way.
double carriage(const PerNode& bytes, const PerNode& costs) {
  double sum = 0;
  for (size_t node = 0; node < bytes.size(); ++node)
    sum += bytes[node] > 0 ? bytes[node] * costs[node] : 0;
  return sum;
}

class Arranger {
 public:
  Arranger(const Topology& topology, const Sites& caches)
      : router_(topology), caches_(caches), asked_(caches.size(), PerNode(topology.size())) {
    const Topology reversed = topology.reversed();
    const Router back(reversed);
    for (const NodeId cache : caches) {
      to_cache_.push_back(router_.costs_to(cache));
      from_cache_.push_back(back.costs_to(cache));
    }
    hierarchy_.cache_of.resize(topology.size());
    hierarchy_.parent_of.resize(caches.size());
  }

  void assign(NodeId node, PerNode bytes, double hit_rate) {
    const PerNode direct = router_.costs_to(node);
    double total = 0;
    for (size_t source = 0; source < bytes.size(); ++source) {
      if (std::isinf(direct[source]) || source == node) bytes[source] = 0;
      total += bytes[source];
    }
    const double without = carriage(bytes, direct);
    std::optional<size_t> best;
    double least = INFINITY;
    for (size_t cache = 0; cache < caches_.size(); ++cache) {
      const double down = from_cache_[cache][node];
      const double up = carriage(bytes, to_cache_[cache]);
      if (std::isinf(down) || std::isinf(up)) continue;
      // A node with no demand yet gets the nearest cache.
      const double cost = total > 0 ? total * down + (1 - hit_rate) * up : down;
      if (caches_[cache] == node || cost < least) {
        best = cache;
        least = cost;
      }
      if (caches_[cache] == node) break;
    }
    if (!best || (total > 0 && least >= without && caches_[*best] != node)) return;
    hierarchy_.cache_of[node] = best;
    if (total > 0) hierarchy_.saved += without - least;
    for (size_t source = 0; source < bytes.size(); ++source) asked_[*best][source] += bytes[source];
  }

  void find_parent(size_t child) {
    double total = 0;
    for (const double bytes : asked_[child]) total += bytes;
    const double direct = carriage(asked_[child], to_cache_[child]);
    double nearest = INFINITY;
    for (size_t parent = 0; total > 0 && parent < caches_.size(); ++parent) {
      const double down = from_cache_[parent][caches_[child]];
      const double through = total * down + carriage(asked_[child], to_cache_[parent]);
      if (down < nearest && through <= kDetour * direct && !descends_from(parent, child)) {
        nearest = down;
        hierarchy_.parent_of[child] = parent;
      }
    }
  }

  // A cache with no child is a stub, and the top of three or more levels is the core.
  Hierarchy finish() && {
    const auto& parent_of = hierarchy_.parent_of;
    hierarchy_.tiers.assign(caches_.size(), Tier::kStub);
    for (const auto& parent : parent_of) {
      if (parent) hierarchy_.tiers[*parent] = Tier::kRegional;
    }
    for (const auto& parent : parent_of) {
      const auto above = parent ? parent_of[*parent] : std::nullopt;
      if (above && !parent_of[*above]) hierarchy_.tiers[*above] = Tier::kCore;
    }
    return std::move(hierarchy_);
  }

 private:
  bool descends_from(std::optional<size_t> cache, size_t ancestor) const {
    while (cache && *cache != ancestor) cache = hierarchy_.parent_of[*cache];
    return cache.has_value();
  }

  Router router_;
  const Sites& caches_;
  std::vector<PerNode> to_cache_;  // the cost of a byte between each cache and each node
  std::vector<PerNode> from_cache_;
  std::vector<PerNode> asked_;  // by each cache's clients, of each source
  Hierarchy hierarchy_;
};

}  // namespace

Hierarchy arrange(const Topology& topology, const Demand& demand, const Sites& caches,
                  double hit_rate) {
  Arranger arranger(topology, caches);
  for (size_t index = 0; index < topology.size(); ++index) {
    const auto node = static_cast<NodeId>(index);
    arranger.assign(node, demand.toward(node), hit_rate);
  }
  for (size_t cache = 0; cache < caches.size(); ++cache) arranger.find_parent(cache);
  return std::move(arranger).finish();
}

}  // namespace tiercache::place
