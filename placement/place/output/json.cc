#include "placement/place/output/json.h"

#include <cmath>
#include <nlohmann/json.hpp>

#include "placement/place/input/draft.h"

namespace tiercache::place {
namespace {

using Json = nlohmann::ordered_json;

// Whole amounts print as integers.
Json number(double value) {
  value = parse_real(plain_number(value)).value_or(value);
  if (value == std::floor(value) && std::abs(value) < 0x1p63) return static_cast<int64_t>(value);
  return value;
}

void put(Json& object, const std::string& name, const Traffic& traffic) {
  object[name + "_byte_hops"] = number(traffic.byte_hops);
  object[name + "_cost"] = number(traffic.cost);
}

Json sites_of(const Ranking& ranking, const Study& study) {
  Json sites = Json::array();
  for (const RankedSite& site : ranking.sites) {
    Json entry{{"node", study.topology.name(site.node)}};
    put(entry, "saved", site.saved);
    put(entry, "cumulative", site.cumulative);
    if (const auto price = study.facts[site.node].price) entry["site_cost"] = number(*price);
    sites.push_back(std::move(entry));
  }
  return sites;
}

Json demand_of(const Study& study, const Plan& plan) {
  constexpr const char* kBases[] = {"matrix", "logs", "gravity"};
  Json demand{{"source", kBases[static_cast<int>(study.basis)]},
              {"unit", study.in_mbits ? "Mbit/s" : "bytes"},
              {"bytes", number(study.demand.total())},
              {"local_bytes", number(plan.local_bytes)},
              {"unplaced_bytes", number(study.unplaced_bytes)}};
  if (!study.in_mbits)
    demand["period_seconds"] = number(std::chrono::duration<double>(study.period).count());
  return demand;
}

Json unreachable_of(const Unreachable& lost, const Topology& topology) {
  Json largest = Json::array();
  for (const Flow& flow : lost.largest) {
    largest.push_back({{"source", topology.name(flow.source)},
                       {"destination", topology.name(flow.destination)},
                       {"bytes", number(flow.bytes)}});
  }
  return {{"flows", lost.flows}, {"bytes", number(lost.bytes)}, {"largest", std::move(largest)}};
}

Json payback_of(const Payback& payback) {
  return {{"investment", number(payback.investment)},
          {"monthly_saving", number(payback.monthly_saving)},
          {"months", payback.months ? number(*payback.months) : Json()}};
}

Json replay_of(const Plan& plan, const Topology& topology) {
  const Replayed& replayed = *plan.replayed;
  Json replay{{"workload", replayed.workload},
              {"requests", replayed.requests},
              {"policy", replayed.policy}};
  put(replay, "total", replayed.outcome.total);
  put(replay, "saved", replayed.outcome.saved);
  replay["saved_share"] = number(replayed.outcome.saved_share());
  replay["even_split_share"] = number(replayed.even_share);
  replay["edges_same_size_share"] = number(replayed.edges_same_size);
  replay["edges_same_disk_share"] = number(replayed.edges_same_disk);
  for (const SizedCache& cache : replayed.outcome.caches) {
    Json site{{"node", topology.name(cache.node)},
              {"capacity_bytes", cache.capacity},
              {"bytes", number(cache.bytes)},
              {"hit_bytes", number(cache.hit_bytes)}};
    put(site, "saved", cache.saved);
    replay["sites"].push_back(std::move(site));
  }
  if (plan.replayed_payback) replay["payback"] = payback_of(*plan.replayed_payback);
  return replay;
}

}  // namespace

std::string to_json(const Summary& summary) {
  const Plan& plan = summary.plan;
  const Study& study = summary.study;
  Json json{{"method", plan.chosen.method}, {"hit_rate", summary.settings.hit_rate}};
  put(json, "total", plan.total);
  put(json, "saved", plan.chosen.saved());
  json["sites"] = sites_of(plan.chosen, study);
  if (plan.bound) {
    json["bound"] = number(*plan.bound);
    json["gap"] = number(plan.gap());
    json["optimal"] = plan.gap() == 0;
  }
  if (summary.settings.method == Method::kGreedy)
    json["greedy_ranking"] = sites_of(*plan.greedy, study);
  json["existing"] = Json::array();
  for (const NodeId site : study.existing) json["existing"].push_back(study.topology.name(site));
  put(json, "existing_saved", plan.existing_saved);
  json["network"] = {{"nodes", study.topology.size()},
                     {"links", study.topology.link_count()},
                     {"parts", study.topology.part_count()},
                     {"edge_nodes", plan.edge_count}};
  json["demand"] = demand_of(study, plan);
  json["unreachable"] = unreachable_of(plan.unreachable, study.topology);
  if (plan.replayed) json["replay"] = replay_of(plan, study.topology);
  if (plan.payback) json["payback"] = payback_of(*plan.payback);
  json["notes"] = summary.notes();
  return json.dump(2, ' ', false, Json::error_handler_t::replace) + '\n';
}

}  // namespace tiercache::place
