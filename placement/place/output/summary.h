// A plan in words and tables, for the terminal and the report alike.
#pragma once

#include <string>
#include <vector>

#include "placement/place/plan.h"
#include "placement/table/output.h"

namespace tiercache::place {

// All of its text is plain, and may hold anything that a node's name does.
struct Summary {
  Summary(const Settings& settings, const Study& study, const Plan& plan)
      : settings(settings), study(study), plan(plan), has_costs(study.topology.has_costs()) {}

  // Demand in its unit: "1.5 TB", "40 Gbit/s".
  std::string amount(double value) const;
  // What the plan saves on: "byte-hops" or "link cost".
  std::string measure() const { return has_costs ? "link cost" : "byte-hops"; }
  // As a share of the total with no cache.
  std::string share(const Traffic& saved, int decimals = 1) const;

  std::vector<std::string> inputs() const;
  table::Table ranked(const Ranking& ranking) const;
  std::vector<std::string> findings() const;
  // Whether the swap search found a better set than the greedy ranking.
  bool swaps_helped() const;

  // These three need a replay.
  std::string replay_heading() const;
  table::Table replayed_sites() const;
  table::Table core_against_edges() const;

  std::vector<std::string> payback() const;
  std::vector<std::string> notes() const;

  std::string text() const;
  std::string csv() const;

  const Settings& settings;
  const Study& study;
  const Plan& plan;
  bool has_costs;
};

// In powers of 1000, as disks and traffic are sold: "1.50 TB".
std::string decimal_size(double bytes);
// "12,500" or "3.75"
std::string money(double amount);
// "7.5 months" or "never"
std::string payback_time(const Payback& payback);
// Without an exponent, and without the last digits that are only rounding.
std::string plain_number(double value);

}  // namespace tiercache::place
