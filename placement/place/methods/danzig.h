// The ranking of Danzig, Hall and Schwartz, "A Case for Caching File Objects Inside Internetworks"
// (1993), section 3.2.
#pragma once

#include "placement/place/methods/problem.h"

namespace tiercache::place {

// Again and again, takes the candidate with the greatest sum of bytes times hops remaining to the
// destination, and removes it from the route graph with the transfers that pass through it.
// Existing caches are removed first. Link costs play no part.
Sites danzig_ranking(const Problem& problem, const Demand& demand);

}  // namespace tiercache::place
