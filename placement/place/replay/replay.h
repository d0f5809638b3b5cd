// Caches of finite size on the network, run by the daemon's policy code.
#pragma once

#include <string>
#include <vector>

#include "placement/place/replay/journeys.h"
#include "placement/simulate/cache.h"

namespace tiercache::place {

// Traffic in both measures. They are equal unless links have costs.
struct Traffic {
  double byte_hops = 0;
  double cost = 0;

  void add(const Traffic& other, double times = 1) {
    byte_hops += other.byte_hops * times;
    cost += other.cost * times;
  }
};

// 0 if `whole` is.
inline double ratio(double part, double whole) { return whole > 0 ? part / whole : 0; }

struct SizedCache {
  NodeId node = 0;
  uint64_t capacity = 0;  // 0 asks for a share of the disk

  // After the warm-up:
  double bytes = 0;  // asked of it
  double hit_bytes = 0;
  Traffic saved;
};

struct Outcome {
  std::vector<SizedCache> caches;
  Traffic total;  // with no cache
  Traffic saved;

  double saved_share() const { return ratio(saved.cost, total.cost); }
};

// What a cache misses is asked of the next one toward the source, so caches shadow one another.
// The topology and journeys must outlive it, and `policy` must be one of policy::names().
class Replayer {
 public:
  Replayer(const Topology& topology, const Journeys& journeys, std::string policy, double warm_up)
      : topology_(topology),
        journeys_(journeys),
        policy_(std::move(policy)),
        first_counted_(static_cast<size_t>(warm_up * static_cast<double>(journeys.size()))) {}

  // Each cache serves all that passes it.
  Outcome in_core(std::vector<SizedCache> caches) const { return play(std::move(caches), nullptr); }
  // A cache at each destination serves only that node's clients, as the paper's ENSS caches do.
  double share_saved_at_edges(uint64_t capacity) const;

  // What the clients fetch during the warm-up.
  double warm_up_bytes() const;

  struct Split {
    Outcome even;
    Outcome best;  // never worse than `even`
  };
  // Shares `disk` among the caches that have no capacity yet.
  Split split(const std::vector<SizedCache>& caches, uint64_t disk) const;

 private:
  struct Visit;
  using Visits = std::vector<Visit>;
  struct Trial {
    const Visits* visits;
    uint64_t capacity;
  };

  simulate::Cache make_cache(uint64_t capacity) const;
  // What one byte of a journey counts for.
  Traffic length_of(size_t journey) const;
  // If there is `seen`, it gets what each site was asked for.
  Outcome play(std::vector<SizedCache> sites, std::vector<Visits>* seen) const;
  // The cost that each saves as a cache by itself.
  std::vector<double> play_alone(const std::vector<Trial>& trials) const;

  const Topology& topology_;
  const Journeys& journeys_;
  std::string policy_;
  size_t first_counted_;
};

}  // namespace tiercache::place
