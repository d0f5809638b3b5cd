// Where the demand flows when no cache stops it.
#pragma once

#include <functional>
#include <vector>

#include "placement/place/model/demand.h"
#include "placement/place/model/topology.h"

namespace tiercache::place {

// A link on a shortest path to one destination.
//
// When a flow is split evenly among its shortest paths, the chance that a byte at `from` takes this
// link is the same whatever its source. So one list of hops for each destination describes every
// path of every flow, however many there are.
struct Hop {
  NodeId from = 0;
  NodeId to = 0;
  uint32_t link = 0;  // its place in Topology::links()
  double share = 0;   // of the bytes that leave `from`
  double bytes = 0;
};

// The hops toward one destination. Those from one node are adjacent, and come after all hops from
// the nodes that they lead to.
struct Funnel {
  NodeId destination = 0;
  std::vector<Hop> hops;
};

// Finds shortest paths by weight. The topology must outlive it.
class Router {
 public:
  explicit Router(const Topology& topology) : topology_(topology), reversed_(topology.reversed()) {}

  // From every node that can reach `destination`, with no bytes yet.
  Funnel toward(NodeId destination) const;
  // The mean cost of a byte's journey from each node to `destination`; infinite if there is none.
  std::vector<double> costs_to(NodeId destination) const;

 private:
  const Topology& topology_;
  Topology reversed_;
};

struct Flow {
  NodeId source = 0;
  NodeId destination = 0;
  double bytes = 0;
};

// Demand whose source has no path to its destination.
struct Unreachable {
  static constexpr size_t kListed = 100;

  size_t flows = 0;
  double bytes = 0;
  std::vector<Flow> largest;  // at most kListed, largest first
};

struct Routes {
  std::vector<Funnel> funnels;  // of the destinations that receive anything; no hop is idle
  size_t hop_count = 0;
  Unreachable unreachable;
  double local_bytes = 0;  // whose source is their destination
};

// Fails if the routes would take more than 3 GiB.
Result<Routes> route(const Topology& topology, const Demand& demand);

// Long loops are cut into this many lanes, whatever the number of cores, so that sums round alike
// on every machine.
inline constexpr size_t kLanes = 8;
// Calls `work` for each lane, on several threads if `steps` of work make that worthwhile.
void run_lanes(size_t steps, const std::function<void(size_t lane)>& work);

}  // namespace tiercache::place
