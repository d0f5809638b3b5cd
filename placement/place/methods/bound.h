// A proven limit on what any affordable set of caches can save.
#pragma once

#include <vector>

#include "placement/place/methods/problem.h"

namespace tiercache::place {

// No set of candidates saves more than `line.value` plus the sum of their `line.gains`.
struct Bound {
  Margins line;
  double saved = 0;  // the most that the line allows within the budget
};

// The most of `gains` that `funds` buy from the candidates, if part of a site can be bought.
double most_for(const Problem& problem, const std::vector<double>& gains, double funds);

// By submodularity: what `chosen` saves, and the greatest gains beside it.
Bound marginal_bound(const Problem& problem, const Sites& chosen);

struct Relaxation {
  Bound bound;
  std::vector<double> fractions;  // how much of a cache each node gets when parts are allowed
};

// By Lagrangian relaxation, starting from `start`. The bound holds after any number of `passes`,
// and nears that of the linear program with more. Stops early once `start` is shown to be optimal.
Relaxation relax(const Problem& problem, const Choice& start, size_t passes);

}  // namespace tiercache::place
