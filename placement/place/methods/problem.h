// The choice that every method makes: which candidates to buy within a budget.
#pragma once

#include <vector>

#include "placement/place/model/savings.h"

namespace tiercache::place {

// A count of caches is a budget in which every site costs 1.
struct Problem {
  const Savings& savings;
  Sites existing;              // these have a cache already
  Sites candidates;            // in rising order, and none of `existing`
  std::vector<double> prices;  // of a cache at each node; above 0
  double budget = 0;

  Sites with_existing(Sites chosen) const {
    chosen.insert(chosen.end(), existing.begin(), existing.end());
    return chosen;
  }
  double saved(const Sites& chosen) const { return savings.saved(with_existing(chosen)); }
  Margins margins(const Sites& chosen) const { return savings.margins(with_existing(chosen)); }

  // What remains of the budget, with enough slack that prices of 0.1 and 0.2 fit in 0.3.
  double left_after(const Sites& chosen) const {
    double left = budget * (1 + 1e-12);
    for (const NodeId site : chosen) left -= prices[site];
    return left;
  }
  // Savings closer than this differ only by rounding.
  double tolerance() const { return savings.total() * 1e-13; }
};

// `saved` includes what the existing caches save.
struct Choice {
  Sites sites;
  double saved = 0;
};

}  // namespace tiercache::place
