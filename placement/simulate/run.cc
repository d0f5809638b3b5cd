#include "placement/simulate/run.h"

#include <algorithm>

#include "cachenode/policy/slots.h"
#include "common/text.h"
#include "placement/simulate/neighbourhoods.h"
#include "placement/simulate/offline.h"

namespace tiercache::simulate {
namespace {

constexpr std::string_view kOwnPolicies[] = {"crb-neighbours", "frb",          "belady",
                                             "static-optimum", "most-popular", "infinite"};

bool is_belady(const Plan& plan) {
  return plan.policy == "belady" || plan.policy == "belady-range";
}

policy::Granularity belady_granularity(const Plan& plan) {
  return plan.policy == "belady" ? plan.options.granularity : policy::Granularity::kRange;
}

}  // namespace

std::vector<std::string> policy_names() {
  std::vector<std::string> names = policy::names();
  names.insert(names.end(), std::begin(kOwnPolicies), std::end(kOwnPolicies));
  return names;
}

bool needs_survey(const Plan& plan, SurveyUses& uses) {
  if (!is_belady(plan)) return plan.policy == "static-optimum" || plan.policy == "most-popular";
  (belady_granularity(plan) == policy::Granularity::kFile ? uses.of_files : uses.of_ranges) = true;
  return true;
}

Result<std::unique_ptr<Run>> Run::make(Plan plan, const Survey& survey) {
  SurveyUses uses;
  if (needs_survey(plan, uses) && (plan.tiers.size() > 1 || plan.tiers[0].caches > 1)) {
    return invalid(plan.policy + " knows the future of one cache only, not of a hierarchy");
  }
  std::unique_ptr<Run> run(new Run(std::move(plan)));
  for (const TierPlan& tier : run->plan_.tiers) {
    const uint64_t capacity = run->plan_.policy == "infinite" ? UINT64_MAX : tier.capacity;
    std::vector<Cache>& caches = run->tiers_.emplace_back();
    while (caches.size() < tier.caches) {
      auto policy = run->make_policy(capacity, survey);
      if (!policy) return policy.error();
      if (auto* listener = dynamic_cast<SwarmPolicy*>(policy->get()))
        run->listeners_.push_back(listener);
      caches.emplace_back(capacity, *std::move(policy), run->plan_.behaviour);
    }
  }
  return run;
}

Result<std::unique_ptr<policy::Policy>> Run::make_policy(uint64_t capacity, const Survey& survey) {
  const std::string& name = plan_.policy;
  policy::Options options = plan_.options;
  options.capacity = capacity;
  if (name == "infinite") return make_infinite();
  if (name == "static-optimum") return make_static_optimum(capacity, survey);
  if (name == "most-popular") return make_most_popular(capacity, survey);
  if (name == "frb") return std::unique_ptr<policy::Policy>(make_frb());
  if (name == "crb-neighbours") return std::unique_ptr<policy::Policy>(make_neighbourhood_crb());
  if (is_belady(plan_)) {
    options.granularity = belady_granularity(plan_);
    return make_belady(options, survey, position_);
  }
  auto made = policy::make(name, options);
  if (made) return made;
  std::string message = made.error().message;
  for (const std::string_view own : kOwnPolicies) message += ", " + std::string(own);
  return invalid(message);
}

void Run::play(std::span<const trace::Request> requests) {
  constexpr size_t kAhead = 6;
  for (size_t i = 0; i < requests.size(); ++i) {
    const trace::Request& request = requests[i];
    if (i + kAhead < requests.size()) tiers_[0][0].prefetch(requests[i + kAhead].key);
    if (request.event != trace::Event::kGet) {
      overhear(request);
      continue;
    }
    ++position_;
    if (tiers_.size() == 1) {
      tiers_[0][edge_of(request)].serve(request);
    } else {
      climb(request);
    }
  }
}

// Requests of no known client take turns.
size_t Run::edge_of(const trace::Request& request) const {
  if (tiers_[0].size() == 1) return 0;
  return policy::scramble(request.client != 0 ? request.client : position_) % tiers_[0].size();
}

void Run::overhear(const trace::Request& event) {
  size_t index = edge_of(event);
  size_t caches_below = 0;
  for (std::vector<Cache>& caches : tiers_) {
    index %= caches.size();
    if (!listeners_.empty()) listeners_[caches_below + index]->overhear(event);
    if (event.event == trace::Event::kHave || event.event == trace::Event::kLeave) {
      const int change = event.event == trace::Event::kHave ? 1 : -1;
      caches[index].policy().replicas_changed(event.key, event.range, change);
    }
    caches_below += caches.size();
  }
}

void Run::climb(const trace::Request& request) {
  size_t index = edge_of(request);
  climbing_.assign(1, request);
  for (std::vector<Cache>& caches : tiers_) {
    index %= caches.size();
    missed_.clear();
    for (const trace::Request& part : climbing_) caches[index].serve(part, &missed_);
    climbing_.swap(missed_);
  }
  uint64_t missed = 0;
  for (const trace::Request& part : climbing_) {
    missed += part.range.intersect(request.sent_range()).size();
    total_.fetched_bytes += part.range.size();
  }
  ++total_.requests;
  total_.misses += missed > 0 ? 1 : 0;
  total_.bytes += request.sent;
  total_.missed_bytes += missed;
}

void Run::reset_counts() {
  total_ = {};
  for (std::vector<Cache>& caches : tiers_) {
    for (Cache& cache : caches) cache.reset_counts();
  }
}

Counts Run::of_tier(size_t tier) const {
  Counts counts;
  for (const Cache& cache : tiers_[tier]) counts += cache.counts();
  return counts;
}

Counts Run::total() const {
  if (tiers_.size() == 1) return of_tier(0);
  Counts counts = total_;
  for (size_t tier = 0; tier < tiers_.size(); ++tier) {
    counts.written_bytes += of_tier(tier).written_bytes;
  }
  return counts;
}

}  // namespace tiercache::simulate
