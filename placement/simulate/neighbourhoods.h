// Swarm policies that need to know every client's neighbours, which only a simulator does.
#pragma once

#include <memory>

#include "cachenode/policy/policy.h"
#include "placement/trace/request.h"

namespace tiercache::simulate {

// An eviction looks at every held block and every client, so these suit small swarms only.
class SwarmPolicy : public policy::Policy {
 public:
  virtual void overhear(const trace::Request& event) = 0;
};

// CRB as published. A block's rank is the fewest replicas that any client's neighbours have of it,
// and the highest rank is evicted.
std::unique_ptr<SwarmPolicy> make_neighbourhood_crb();
// FRB. A block's rank is the earliest place that it has, rarest first, among the blocks that a
// client could ask of a peer that has unchoked it.
std::unique_ptr<SwarmPolicy> make_frb();

}  // namespace tiercache::simulate
