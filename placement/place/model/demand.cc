#include "placement/place/model/demand.h"

#include <numeric>

namespace tiercache::place {

Demand Demand::gravity(std::vector<double> masses, double total) {
  Demand demand(masses.size());
  const double sum = std::accumulate(masses.begin(), masses.end(), 0.0);
  if (sum <= 0) return demand;
  double pairs = 0;
  for (double& mass : masses) {
    mass /= sum;
    pairs += mass * (1 - mass);
  }
  if (pairs <= 0) return demand;
  demand.masses_ = std::move(masses);
  demand.gravity_scale_ = total / pairs;
  demand.total_ = total;
  return demand;
}

void Demand::add(NodeId source, NodeId destination, double bytes) {
  if (bytes == 0) return;
  total_ += bytes;
  std::vector<Flow>& flows = flows_[destination];
  flows.push_back({source, bytes});
  // A log repeats its pairs without end, so memory must follow the pairs and not the lines.
  if (flows.size() < 2 * flows_.size()) return;
  const std::vector<double> sums = toward(destination);
  flows.clear();
  for (size_t node = 0; node < sums.size(); ++node) {
    if (sums[node] > 0) flows.push_back({static_cast<NodeId>(node), sums[node]});
  }
}

std::vector<double> Demand::toward(NodeId destination) const {
  std::vector<double> bytes(flows_.size());
  for (size_t source = 0; source < masses_.size(); ++source) {
    if (source != destination) {
      bytes[source] = gravity_scale_ * masses_[source] * masses_[destination];
    }
  }
  for (const Flow& flow : flows_[destination]) bytes[flow.source] += flow.bytes;
  return bytes;
}

}  // namespace tiercache::place
