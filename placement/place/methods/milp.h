// Mixed-integer linear programs, solved by CBC.
#pragma once

#include <limits>
#include <utility>
#include <vector>

#include "common/result.h"
#include "common/units.h"

namespace tiercache::place {

// Maximises over variables between 0 and 1, of which the first `binaries` are whole.
struct Milp {
  using Terms = std::vector<std::pair<int, double>>;  // variables and their coefficients
  struct Row {
    Terms terms;
    double at_most = 0;
  };

  size_t binaries = 0;
  std::vector<double> objective;  // for each variable
  std::vector<Row> rows;
  double floor = -1;  // a value that some solution is known to exceed
};

struct MilpResult {
  bool optimal = false;
  double bound = std::numeric_limits<double>::infinity();  // no solution is worth more
  std::vector<size_t> ones;  // the binaries that are 1 in the best solution found
};

// CBC looks at the clock only between linear programs, and one of those can take hours. So it runs
// in a child process, which is ended when `limit` has passed. No other thread may be running.
Result<MilpResult> solve(const Milp& milp, Millis limit);

}  // namespace tiercache::place
