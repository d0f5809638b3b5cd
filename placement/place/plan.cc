#include "placement/place/plan.h"

#include <fmt/core.h>

#include <algorithm>

#include "cachenode/policy/policy.h"
#include "common/text.h"
#include "placement/place/methods/danzig.h"
#include "placement/workload/generator.h"

namespace tiercache::place {
namespace {

Result<std::vector<Download>> workload_of(const Settings& settings, const Study& study,
                                          Plan& plan) {
  std::vector<Download> downloads;
  trace::Request request;
  if (!settings.traces.empty()) {
    plan.replayed->workload = "trace";
    const auto reader = trace::open(settings.traces);
    if (!reader) return reader.error();
    while ((*reader)->next(request)) {
      if (downloads.size() == (settings.requests > 0 ? settings.requests : kTraceRequests)) {
        plan.notes.push_back(cut_short_note(downloads.size()));
        break;
      }
      downloads.push_back({request});
    }
    if (const Status read = (*reader)->status(); !read) return read.error();
    note_skipped_lines(**reader, plan.notes);
  } else if (!study.logged.empty()) {
    plan.replayed->workload = "logs";
    return study.logged;
  } else {
    plan.replayed->workload = "generated";
    workload::Spec spec{.clients = 1'000'000, .seed = settings.seed};
    spec.downloads = settings.requests > 0 ? settings.requests : kGeneratedRequests;
    for (const auto source = workload::generate(spec); source->next(request);) {
      downloads.push_back({request});
    }
    plan.notes.push_back(
        fmt::format("The replayed workload is assumed: downloads from among {} media files. "
                    "--trace replays yours.",
                    spec.objects));
  }
  spread_over(study.demand, study.topology.size(), settings.seed, downloads);
  return downloads;
}

Problem problem_of(const Settings& settings, const Study& study, const Savings& savings) {
  Problem problem{savings, study.existing, study.candidates, {}, settings.budget};
  if (settings.budget == 0) problem.budget = static_cast<double>(settings.caches);
  for (const SiteFacts& facts : study.facts) {
    problem.prices.push_back(settings.budget > 0 ? facts.price.value_or(1) : 1);
  }
  return problem;
}

class Planner {
 public:
  Planner(const Settings& settings, const Study& study, const Routes& routes)
      : settings_(settings),
        study_(study),
        hops_(study.topology, routes, Savings::Measure::kByteHops),
        costs_(study.topology, routes, Savings::Measure::kCost),
        has_costs_(study.topology.has_costs()),
        problem_(problem_of(settings, study, costs_)),
        baseline_(saved_by({})) {
    plan_.total = {hops_.total(), costs_.total()};
    plan_.existing_saved.add(baseline_, settings.hit_rate);
    plan_.edge_count = routes.funnels.size();
    plan_.unreachable = routes.unreachable;
    plan_.local_bytes = routes.local_bytes;
    plan_.notes = study.notes;
  }

  Result<Plan> run() && {
    if (const Status chosen = choose(); !chosen) return chosen.error();
    explain_shortfall();
    if (settings_.replays()) {
      if (const Status replayed = replay(); !replayed) return replayed.error();
    }
    if (settings_.price_per_tb > 0) reckon_payback();
    if (!settings_.report.empty()) {
      if (const Status compared = compare(); !compared) return compared.error();
    }
    return std::move(plan_);
  }

 private:
  Traffic saved_by(const Sites& sites) const {
    const double cost = problem_.saved(sites);
    return {has_costs_ ? hops_.saved(problem_.with_existing(sites)) : cost, cost};
  }

  Ranking rank(std::string method, const Sites& sites) const {
    Ranking ranking{std::move(method), {}};
    Sites taken;
    Traffic before = baseline_;
    for (const NodeId node : sites) {
      taken.push_back(node);
      const Traffic now = saved_by(taken);
      // A site that adds nothing must not seem to add a rounding error.
      const auto gain = [&](double Traffic::*measure) {
        const double more = now.*measure - before.*measure;
        return more > 1e-14 * now.*measure ? settings_.hit_rate * more : 0;
      };
      RankedSite site{node, {gain(&Traffic::byte_hops), gain(&Traffic::cost)}, ranking.saved()};
      site.cumulative.add(site.saved);
      ranking.sites.push_back(site);
      before = now;
    }
    return ranking;
  }

  Ranking rank_set(std::string method, const Sites& sites) const {
    const bool is_greedy = sites.size() == greedy_.sites.size() &&
                           std::is_permutation(sites.begin(), sites.end(), greedy_.sites.begin());
    if (is_greedy && settings_.budget == 0) return {std::move(method), plan_.greedy->sites};
    return rank(std::move(method), in_rank_order(problem_, sites));
  }

  const Searched& searched() {
    if (!searched_) {
      greedy_ = greedy_ranking(problem_);
      plan_.greedy = rank("greedy ranking", greedy_.sites);
      searched_ = swap_search(problem_, greedy_);
    }
    return *searched_;
  }

  Status choose() {
    if (settings_.method == Method::kDanzig) {
      plan_.chosen = rank("danzig", danzig_ranking(problem_, study_.demand));
      return {};
    }
    Solved solved{searched().best, searched().bound.saved};
    if (settings_.method == Method::kExact) {
      auto exact = solve_exactly(problem_, searched(), settings_.time_limit);
      if (!exact) return exact.error();
      solved = *std::move(exact);
      plan_.exact_end = solved.end;
    }
    plan_.chosen = rank_set(kMethodNames[static_cast<int>(settings_.method)], solved.best.sites);
    const double slack = solved.bound - solved.best.saved;
    plan_.bound = plan_.chosen.saved().cost +
                  (slack > 1e-9 * costs_.total() ? settings_.hit_rate * slack : 0);
    return {};
  }

  void explain_shortfall() {
    const size_t count = plan_.chosen.sites.size();
    if (count < settings_.caches) {
      plan_.notes.push_back(fmt::format(
          "The plan has {} and not {}: {}.", counted(count, "cache"), settings_.caches,
          count == study_.candidates.size() ? "there are no more candidates"
                                            : "no other candidate would save anything"));
    } else if (count == 0) {
      plan_.notes.emplace_back("No candidate within the budget would save anything.");
    }
  }

  Status replay() {
    const Sites sites = plan_.caches(study_);
    if (sites.empty() || hops_.total() == 0) {
      plan_.notes.emplace_back("There is nothing to replay.");
      return {};
    }
    std::vector<SizedCache> caches;
    uint64_t fixed = 0;
    size_t open = 0;
    for (const NodeId site : sites) {
      caches.push_back({site, study_.facts[site].capacity.value_or(settings_.capacity)});
      if (__builtin_add_overflow(fixed, caches.back().capacity, &fixed) || fixed >> 62 != 0) {
        return invalid("the caches' capacities come to more than the limit of 4 EiB");
      }
      if (caches.back().capacity == 0) ++open;
    }
    if (settings_.disk > 0 && settings_.disk < fixed + 4 * open) {
      return invalid(fmt::format("--disk is too small for {}, with {} of it set in --sites",
                                 counted(sites.size(), "cache"), format_size(fixed)));
    }
    Replayed& replayed = plan_.replayed.emplace();
    auto downloads = workload_of(settings_, study_, plan_);
    if (!downloads) return downloads.error();
    const Journeys journeys(study_.topology, *std::move(downloads), settings_.seed);
    replayed.requests = journeys.size();
    replayed.policy = settings_.policy.empty() ? policy::default_name() : settings_.policy;
    const Replayer replayer(study_.topology, journeys, replayed.policy, settings_.warm_up);

    Replayer::Split split = replayer.split(caches, open > 0 ? settings_.disk - fixed : 0);
    replayed.outcome = std::move(split.best);
    replayed.even_share = split.even.saved_share();
    replayed.disk = open > 0 ? settings_.disk : fixed;
    caches.clear();
    for (const SizedCache& cache :
         std::span(replayed.outcome.caches).last(study_.existing.size())) {
      caches.push_back({cache.node, cache.capacity});
    }
    if (!caches.empty()) replayed.existing_share = replayer.in_core(caches).saved_share();

    replay_edges(replayer, replayed);
    return {};
  }

  void replay_edges(const Replayer& replayer, Replayed& replayed) {
    const size_t edges = plan_.edge_count;
    const uint64_t mean_size = replayed.disk / replayed.outcome.caches.size();
    replayed.edges_same_size = replayer.share_saved_at_edges(mean_size);
    replayed.edges_same_disk = replayer.share_saved_at_edges(replayed.disk / edges);
    if (replayer.warm_up_bytes() < static_cast<double>(mean_size) * static_cast<double>(edges)) {
      plan_.notes.emplace_back(
          "The warm-up is too short to fill a cache at every edge, so the replay understates what "
          "large caches save, and edge caches most. More requests would tell.");
    }
  }

  void reckon_payback() {
    Payback costs{0, -settings_.running_cost * static_cast<double>(plan_.chosen.sites.size())};
    for (const RankedSite& site : plan_.chosen.sites) {
      if (!study_.facts[site.node].price) {
        plan_.notes.push_back("No payback time: " + quoted(study_.topology.name(site.node)) +
                              " has no cost in --sites, and there is no --site-cost.");
        return;
      }
      costs.investment += *study_.facts[site.node].price;
    }
    const auto payback_of = [&](double saved) {
      Payback payback = costs;
      payback.monthly_saving += saved * study_.bytes_per_month() / 1e12 * settings_.price_per_tb;
      if (payback.monthly_saving > 0) payback.months = payback.investment / payback.monthly_saving;
      return payback;
    };
    plan_.payback = payback_of(plan_.chosen.saved().cost);
    if (const auto& replayed = plan_.replayed) {
      plan_.replayed_payback = payback_of(
          (replayed->outcome.saved_share() - replayed->existing_share) * plan_.total.cost);
    }
  }

  std::vector<double> loads(const Sites& caches) const {
    std::vector<double> bytes = hops_.relief(caches);
    for (double& link : bytes) link *= -settings_.hit_rate;
    for (const Funnel& funnel : hops_.routes().funnels) {
      for (const Hop& hop : funnel.hops) bytes[hop.link] += hop.bytes;
    }
    for (double& link : bytes) link = std::max(link, 0.0);
    return bytes;
  }

  Status compare() {
    plan_.load_before = loads(study_.existing);
    plan_.load_after = loads(plan_.caches(study_));
    const Method method = settings_.method;
    const Sites& swapped = searched().best.sites;
    plan_.compared = {
        method == Method::kDanzig ? plan_.chosen
                                  : rank("danzig", danzig_ranking(problem_, study_.demand)),
        *plan_.greedy, method == Method::kGreedy ? plan_.chosen : rank_set("greedy", swapped)};
    constexpr size_t kQuickHops = 1'000'000;
    if (method == Method::kExact) {
      plan_.compared.push_back(plan_.chosen);
    } else if (hops_.routes().hop_count <= kQuickHops) {
      const auto solved = solve_exactly(
          problem_, searched(), std::min<Millis>(settings_.time_limit, std::chrono::seconds(10)));
      if (!solved) return solved.error();
      if (solved->end == Solved::End::kOptimal)
        plan_.compared.push_back(rank_set("exact", solved->best.sites));
    }
    const size_t count = plan_.chosen.sites.size();
    Problem longer = problem_;
    longer.prices.assign(longer.prices.size(), 1);
    longer.budget = static_cast<double>(count + std::clamp<size_t>(count, 4, 20));
    plan_.outlook = rank("greedy ranking", greedy_ranking(longer).sites);
    return {};
  }

  const Settings& settings_;
  const Study& study_;
  Savings hops_;
  Savings costs_;
  bool has_costs_;
  Problem problem_;
  Traffic baseline_;  // what the existing caches save if every request hits
  Choice greedy_;
  std::optional<Searched> searched_;
  Plan plan_;
};

}  // namespace

Sites Plan::caches(const Study& study) const {
  Sites sites;
  for (const RankedSite& site : chosen.sites) sites.push_back(site.node);
  sites.insert(sites.end(), study.existing.begin(), study.existing.end());
  return sites;
}

Result<Plan> make_plan(const Settings& settings, const Study& study) {
  const auto routes = route(study.topology, study.demand);
  if (!routes) return routes.error();
  return Planner(settings, study, *routes).run();
}

}  // namespace tiercache::place
