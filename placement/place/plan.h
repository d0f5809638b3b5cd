// The answer: where caches go, how large, and what they save.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "placement/place/methods/exact.h"
#include "placement/place/replay/replay.h"
#include "placement/place/study.h"

namespace tiercache::place {

// Savings are at the given hit rate, and beyond what the existing caches save.
struct RankedSite {
  NodeId node = 0;
  Traffic saved;       // beside the sites ranked above it
  Traffic cumulative;  // with them
};

struct Ranking {
  std::string method;
  std::vector<RankedSite> sites;

  Traffic saved() const { return sites.empty() ? Traffic{} : sites.back().cumulative; }
};

struct Replayed {
  std::string workload;  // "trace", "logs" or "generated"
  std::string policy;
  size_t requests = 0;
  Outcome outcome;             // of the plan's sites in their order, and then the existing ones
  double even_share = 0;       // saved if the disk is split evenly
  double existing_share = 0;   // saved by the existing caches alone, at the same sizes
  uint64_t disk = 0;           // of all the caches
  double edges_same_size = 0;  // saved by edge caches, each of the plan's mean size
  double edges_same_disk = 0;  // saved by edge caches that share the plan's disk
};

struct Payback {
  double investment = 0;
  double monthly_saving = 0;     // less the running costs
  std::optional<double> months;  // absent if never
};

struct Plan {
  Ranking chosen;
  Traffic total;  // with no cache at all
  Traffic existing_saved;
  std::optional<double> bound;           // on the cost that any choice saves; none for danzig
  std::optional<Solved::End> exact_end;  // if the method is exact
  std::optional<Ranking> greedy;         // before the swap search, if there was one
  size_t edge_count = 0;                 // the nodes that receive anything
  std::optional<Replayed> replayed;
  std::optional<Payback> payback;           // by the hit rate
  std::optional<Payback> replayed_payback;  // by the replay
  Unreachable unreachable;
  double local_bytes = 0;
  std::vector<std::string> notes;

  // Only for a report:
  std::vector<Ranking> compared;
  std::optional<Ranking> outlook;   // the greedy ranking, carried on past the plan's size
  std::vector<double> load_before;  // of each link, with the existing caches
  std::vector<double> load_after;

  // How much more than the plan the optimum can save at most, as a share of the bound.
  double gap() const { return ratio(*bound - chosen.saved().cost, *bound); }
  // The chosen sites and then the existing ones.
  Sites caches(const Study& study) const;
};

Result<Plan> make_plan(const Settings& settings, const Study& study);

}  // namespace tiercache::place
