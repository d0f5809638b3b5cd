// Weighted rendezvous hashing: which parent an object belongs to.
#pragma once

#include <string_view>
#include <vector>

#include "resolver/parents.h"

namespace tiercache::resolver {

// Sorts `parents` for the object named `key`: by priority, and within one so that each parent is
// first for a share of all keys in proportion to its weight. Weight 0 counts as 1/256 (RFC 2782).
//
// Two parents' order depends on nothing but the key, their names and their weights, and is computed
// in integers. So all nodes agree, and a parent that comes or goes moves only its own share.
// Changing the function would move every object of a running network.
void rank(std::string_view key, std::vector<Parent>& parents);

}  // namespace tiercache::resolver
