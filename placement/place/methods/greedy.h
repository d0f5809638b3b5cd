// Ranking by marginal saving, and the search for a better set than that ranking gives.
#pragma once

#include "placement/place/methods/bound.h"
#include "placement/place/methods/problem.h"

namespace tiercache::place {

// Again and again, takes the affordable candidate that adds the most (for its price, if that ends
// better). Stops when none adds anything, so it may leave some of the budget.
Choice greedy_ranking(const Problem& problem);

// `sites` in order of marginal saving for their price, without those that add nothing.
Sites in_rank_order(const Problem& problem, Sites sites);

struct Searched {
  Choice best;
  Bound bound;
};

// Swaps sites in and out of `start`, and of sets that the relaxation suggests. The effort is
// counted in work and not in time, so the result is the same on every machine.
Searched swap_search(const Problem& problem, const Choice& start);

}  // namespace tiercache::place
