// The optimum, by mixed-integer programming.
#pragma once

#include "common/units.h"
#include "placement/place/methods/greedy.h"

namespace tiercache::place {

struct Solved {
  enum class End { kOptimal, kTimeLimit, kTooLarge };

  Choice best;
  double bound = 0;  // no affordable set saves more
  End end = End::kOptimal;
};

// The result is never worse than `start`, whose bound rules sites in and out before the solver
// begins. No other thread may be running.
Result<Solved> solve_exactly(const Problem& problem, const Searched& start, Millis limit);

}  // namespace tiercache::place
