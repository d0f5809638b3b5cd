// One policy at one capacity, alone or under a hierarchy of parents; and many of those at once.
#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "placement/simulate/cache.h"
#include "placement/simulate/survey.h"

namespace tiercache::simulate {

class SwarmPolicy;

struct TierPlan {
  uint64_t capacity = 0;  // of each cache
  uint64_t caches = 1;    // clients, or the caches below, are spread over them
};

struct Plan {
  std::string policy;
  policy::Options options;  // but for the capacity
  Behaviour behaviour;
  std::vector<TierPlan> tiers;  // from the clients up
};

// The daemon's policies and the simulator's own.
std::vector<std::string> policy_names();
// Whether the policy needs a survey, and which uses in it.
bool needs_survey(const Plan& plan, SurveyUses& uses);

class Run {
 public:
  // `survey` must outlive the run.
  static Result<std::unique_ptr<Run>> make(Plan plan, const Survey& survey);

  void play(std::span<const trace::Request> requests);
  void reset_counts();

  const Plan& plan() const { return plan_; }
  // As clients and origins see the hierarchy: a miss is what no tier had.
  Counts total() const;
  Counts of_tier(size_t tier) const;

 private:
  explicit Run(Plan plan) : plan_(std::move(plan)) {}
  Result<std::unique_ptr<policy::Policy>> make_policy(uint64_t capacity, const Survey& survey);
  size_t edge_of(const trace::Request& request) const;
  void overhear(const trace::Request& event);
  void climb(const trace::Request& request);

  Plan plan_;
  std::vector<std::vector<Cache>> tiers_;
  std::vector<SwarmPolicy*> listeners_;  // the caches' policies, if they are of that kind
  uint64_t position_ = 0;
  Counts total_;  // kept only for a hierarchy
  std::vector<trace::Request> climbing_;
  std::vector<trace::Request> missed_;
};

// Counting starts once both have passed.
struct WarmUp {
  uint64_t requests = 0;
  double seconds = 0;
};

// Plays `source` through every run, on up to `threads` threads. Fails if the warm-up outlasts
// the trace, or the bytes overflow 64 bits.
Status sweep(trace::Source& source, std::span<const std::unique_ptr<Run>> runs, WarmUp warm_up,
             size_t threads);

}  // namespace tiercache::simulate
