// How many bytes each node sends to each other.
#pragma once

#include <vector>

#include "placement/place/model/topology.h"

namespace tiercache::place {

// A source holds the files, and a destination's clients fetch them.
class Demand {
 public:
  explicit Demand(size_t nodes) : flows_(nodes) {}

  // `total` bytes, shared among all pairs of nodes in proportion to the product of their masses.
  static Demand gravity(std::vector<double> masses, double total);

  // Repeats add up.
  void add(NodeId source, NodeId destination, double bytes);

  // The bytes that each node sends to `destination`.
  std::vector<double> toward(NodeId destination) const;
  double total() const { return total_; }

 private:
  struct Flow {
    NodeId source;
    double bytes;
  };

  std::vector<std::vector<Flow>> flows_;  // by destination
  std::vector<double> masses_;            // summing to 1; empty but for the gravity model
  double gravity_scale_ = 0;
  double total_ = 0;
};

}  // namespace tiercache::place
