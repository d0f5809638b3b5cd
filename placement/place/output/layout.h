// Where to draw each node.
#pragma once

#include <vector>

#include "placement/place/model/topology.h"

namespace tiercache::place {

// In no particular unit, with y growing downward. Nodes are at their coordinates if enough of them
// have some, and the others among their neighbours; otherwise distances follow hop counts.
std::vector<Point> lay_out(const Topology& topology);

}  // namespace tiercache::place
