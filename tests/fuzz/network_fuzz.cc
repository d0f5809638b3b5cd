// Any text is either refused, or a network on which the model's sums make sense.
#include <cmath>
#include <cstdlib>
#include <numeric>

#include "placement/place/input/network.h"
#include "placement/place/model/savings.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace tiercache::place;
  const auto network = parse_network({reinterpret_cast<const char*>(data), size}, "fuzz");
  if (!network) return 0;
  const Topology& topology = network->topology;
  Sites all(topology.size());
  std::iota(all.begin(), all.end(), NodeId{0});
  for (const NodeId node : all) {
    if (*topology.find(topology.name(node)) != node) std::abort();
  }
  const Routes routes = *route(topology, Demand::gravity(std::vector<double>(all.size(), 1), 1));
  const Savings savings(topology, routes, Savings::Measure::kCost);
  // A cache at every node leaves nothing on the links.
  if (!(std::abs(savings.saved(all) - savings.total()) <= 1e-9 * savings.total() + 1e-300))
    std::abort();
  return 0;
}
