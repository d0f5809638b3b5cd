#include "placement/place/output/summary.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "common/text.h"

namespace tiercache::place {
namespace {

using table::percent;

std::string with_prefix(double value, std::string_view unit) {
  constexpr std::string_view kPrefixes[] = {"", "k", "M", "G", "T", "P", "E", "Z", "Y"};
  size_t prefix = 0;
  for (; value >= 999.5 && prefix + 1 < std::size(kPrefixes); ++prefix) value /= 1000;
  const bool whole = value >= 99.95 || (prefix == 0 && value == std::floor(value));
  const int decimals = whole ? 0 : value >= 9.995 ? 1 : 2;
  return fmt::format("{:.{}f} {}{}", value, decimals, kPrefixes[prefix], unit);
}

std::string span_of(Millis period) {
  const double hours = static_cast<double>(period.count()) / 3.6e6;
  if (hours >= 48) return fmt::format("{:.4g} days", hours / 24);
  return hours >= 2 ? fmt::format("{:.3g} hours", hours) : fmt::format("{:.4g} s", hours * 3600);
}

std::string as_lines(const std::vector<std::string>& lines) {
  std::string text;
  for (const std::string& line : lines) text += printable(line) + '\n';
  return text;
}

std::string optimality(const Plan& plan) {
  if (plan.gap() == 0) return "No other choice saves more: the plan is proven optimal.";
  const std::string gap = percent(std::ceil(plan.gap() * 1e4) / 1e4, 2);
  const char* why = plan.exact_end == Solved::End::kTimeLimit ? "The time limit ended the solver. "
                    : plan.exact_end == Solved::End::kTooLarge
                        ? "The solver cannot take this size. "
                        : "";
  return fmt::format("{}The plan is proven to be within {} of the optimum.", why, gap);
}

}  // namespace

std::string decimal_size(double bytes) { return with_prefix(bytes, "B"); }

std::string money(double amount) {
  if (amount < 0) return "-" + money(-amount);
  if (amount >= 1e18) return fmt::format("{:.3g}", amount);
  if (amount < 100 && amount != std::floor(amount)) return fmt::format("{:.2f}", amount);
  return table::grouped(static_cast<uint64_t>(std::llround(amount)));
}

std::string payback_time(const Payback& payback) {
  if (!payback.months) return "never";
  const double months = *payback.months;
  if (months > 1200) return "over 100 years";
  if (months > 36) return fmt::format("{:.1f} years", months / 12);
  if (months >= 1) return fmt::format("{:.1f} months", months);
  return counted(static_cast<size_t>(std::ceil(months * 30)), "day");
}

std::string plain_number(double value) {
  if (value == std::floor(value)) return fmt::format("{:.0f}", value);
  const int decimals = std::max(12 - static_cast<int>(std::floor(std::log10(std::abs(value)))), 0);
  std::string text = fmt::format("{:.{}f}", value, decimals);
  if (decimals > 0) text.erase(text.find_last_not_of('0') + 1);
  if (text.ends_with('.')) text.pop_back();
  return text;
}

std::string Summary::amount(double value) const {
  return study.in_mbits ? with_prefix(value * 1e6, "bit/s") : decimal_size(value);
}

std::string Summary::share(const Traffic& saved, int decimals) const {
  return percent(ratio(saved.cost, plan.total.cost), decimals);
}

std::vector<std::string> Summary::inputs() const {
  constexpr const char* kBases[] = {"a matrix", "access logs", "a gravity model (assumed)"};
  std::vector<std::string> lines = {
      fmt::format("Network: {} and {}.", counted(study.topology.size(), "node"),
                  counted(study.topology.link_count(), "link")),
      fmt::format("Demand: {}{}, from {}. With no cache it makes {}-hops.",
                  amount(study.demand.total()),
                  study.in_mbits ? "" : " in " + span_of(study.period),
                  kBases[static_cast<int>(study.basis)], amount(plan.total.byte_hops)),
      fmt::format("Method: {}, at a hit rate of {:.4g}%{}.", plan.chosen.method,
                  100 * settings.hit_rate,
                  settings.hit_rate == 1 ? " (the ceiling; --hit-rate sets yours)" : "")};
  if (!study.existing.empty()) {
    std::string names;
    for (const NodeId site : study.existing)
      names += (names.empty() ? "" : "; ") + study.topology.name(site);
    lines.push_back(fmt::format("Existing caches save {} of the {}: {}.",
                                share(plan.existing_saved), measure(), names));
  }
  return lines;
}

table::Table Summary::ranked(const Ranking& ranking) const {
  const bool priced =
      std::any_of(ranking.sites.begin(), ranking.sites.end(),
                  [&](const auto& site) { return study.facts[site.node].price.has_value(); });
  table::Table rows{{"Rank", "Site", "Saves", has_costs ? "Marginal (cost)" : "Marginal",
                     has_costs ? "Cumulative (cost)" : "Cumulative"}};
  if (priced) rows[0].emplace_back("Site cost");
  for (const RankedSite& site : ranking.sites) {
    rows.push_back({std::to_string(rows.size()), study.topology.name(site.node),
                    amount(site.saved.byte_hops) + "-hops", share(site.saved),
                    share(site.cumulative)});
    const std::optional<double> price = study.facts[site.node].price;
    if (priced) rows.back().push_back(price ? money(*price) : "");
  }
  return rows;
}

bool Summary::swaps_helped() const {
  return settings.method == Method::kGreedy &&
         plan.chosen.saved().cost > plan.greedy->saved().cost * (1 + 1e-9);
}

std::vector<std::string> Summary::findings() const {
  const size_t count = plan.chosen.sites.size();
  const Traffic saved = plan.chosen.saved();
  std::vector<std::string> lines = {fmt::format(
      "{} {} {}-hops: {} of the byte-hops{}.",
      counted(count, study.existing.empty() ? "cache" : "new cache"), count == 1 ? "saves" : "save",
      amount(saved.byte_hops), percent(ratio(saved.byte_hops, plan.total.byte_hops)),
      has_costs ? " and " + share(saved) + " of the link cost" : "")};
  if (settings.budget > 0) {
    double spent = 0;
    for (const RankedSite& site : plan.chosen.sites) spent += *study.facts[site.node].price;
    lines.push_back(fmt::format("The plan spends {} of the budget of {}.", money(spent),
                                money(settings.budget)));
  }
  if (count == 0) return lines;
  if (plan.bound) lines.push_back(optimality(plan));
  if (!plan.replayed) {
    lines.push_back(fmt::format(
        "{} is {} of what a cache at every edge ({}) would save.",
        study.existing.empty() ? "That" : "With the existing caches, that",
        percent(ratio(saved.cost + plan.existing_saved.cost, settings.hit_rate * plan.total.cost)),
        counted(plan.edge_count, "node")));
  }
  return lines;
}

std::string Summary::replay_heading() const {
  const Replayed& replayed = *plan.replayed;
  return fmt::format("Replay of {} requests ({}) with the policy {}, after a warm-up of {}",
                     table::grouped(replayed.requests), replayed.workload, replayed.policy,
                     percent(settings.warm_up, 0));
}

table::Table Summary::replayed_sites() const {
  const Outcome& outcome = plan.replayed->outcome;
  table::Table rows{{"Site", "Disk", "Asked for", "Byte hit rate", "Saves"}};
  for (const SizedCache& cache : outcome.caches) {
    const bool is_new = rows.size() <= plan.chosen.sites.size();
    rows.push_back({study.topology.name(cache.node) + (is_new ? "" : " (existing)"),
                    decimal_size(static_cast<double>(cache.capacity)), decimal_size(cache.bytes),
                    percent(ratio(cache.hit_bytes, cache.bytes)),
                    percent(ratio(cache.saved.cost, outcome.total.cost))});
  }
  return rows;
}

table::Table Summary::core_against_edges() const {
  const Replayed& replayed = *plan.replayed;
  const double own = replayed.outcome.saved_share();
  const auto disk = static_cast<double>(replayed.disk);
  const size_t count = replayed.outcome.caches.size();
  table::Table rows{{"Design", "Caches", "Disk in all", "Saves", "Plan, relative"}};
  const auto add = [&](const char* design, size_t caches, double bytes, double saved) {
    rows.push_back({design, std::to_string(caches), decimal_size(bytes), percent(saved),
                    saved > 0 ? percent(own / saved, 0) : ""});
  };
  add("This plan", count, disk, own);
  if (settings.disk > 0) add("This plan, disk split evenly", count, disk, replayed.even_share);
  add("Every edge, caches as large", plan.edge_count,
      disk / static_cast<double>(count) * static_cast<double>(plan.edge_count),
      replayed.edges_same_size);
  add("Every edge, as much disk", plan.edge_count, disk, replayed.edges_same_disk);
  return rows;
}

std::vector<std::string> Summary::payback() const {
  std::vector<std::string> lines;
  const auto add = [&](const std::string& basis, const Payback& payback) {
    lines.push_back(fmt::format("Payback {}: {}. The caches cost {}, and save {} a month{}.", basis,
                                payback_time(payback), money(payback.investment),
                                money(payback.monthly_saving),
                                settings.running_cost > 0 ? " after running costs" : ""));
  };
  if (plan.payback)
    add(fmt::format("at a hit rate of {:.4g}%", 100 * settings.hit_rate), *plan.payback);
  if (plan.replayed_payback) add("as replayed", *plan.replayed_payback);
  return lines;
}

std::vector<std::string> Summary::notes() const {
  std::vector<std::string> lines;
  if (const Unreachable& lost = plan.unreachable; lost.flows > 0) {
    const Flow& largest = lost.largest.front();
    lines.push_back(fmt::format(
        "Unreachable: {} in {}, {} of the demand, has no route. The largest is from {} to {}.",
        amount(lost.bytes), counted(lost.flows, "flow"), percent(lost.bytes / study.demand.total()),
        quoted(study.topology.name(largest.source)),
        quoted(study.topology.name(largest.destination))));
  }
  if (plan.local_bytes > 0) {
    lines.push_back(amount(plan.local_bytes) +
                    " of the demand stays within its node, and crosses no link.");
  }
  lines.insert(lines.end(), plan.notes.begin(), plan.notes.end());
  return lines;
}

std::string Summary::text() const {
  std::string text = as_lines(inputs()) + '\n';
  if (!plan.chosen.sites.empty()) text += table::to_text(ranked(plan.chosen)) + '\n';
  text += as_lines(findings());
  if (swaps_helped()) {
    text += fmt::format(
        "\nThat is the best set after swap search ({}). Taking the best site at each step gives "
        "{}:\n",
        share(plan.chosen.saved(), 2), share(plan.greedy->saved(), 2));
    text += table::to_text(ranked(*plan.greedy));
  }
  if (plan.replayed) {
    text += '\n' + replay_heading() + ":\n" + table::to_text(replayed_sites()) + '\n' +
            table::to_text(core_against_edges());
  }
  if (plan.payback) text += '\n' + as_lines(payback());
  if (const std::vector<std::string> all = notes(); !all.empty()) text += '\n' + as_lines(all);
  return text;
}

std::string Summary::csv() const {
  table::Table rows{{"rank", "node", "saved_byte_hops", "cumulative_byte_hops", "cumulative_share",
                     "saved_cost", "site_cost", "capacity_bytes", "replayed_hit_rate"}};
  for (const RankedSite& site : plan.chosen.sites) {
    const SizedCache* cache =
        plan.replayed ? &plan.replayed->outcome.caches[rows.size() - 1] : nullptr;
    const std::optional<double> price = study.facts[site.node].price;
    rows.push_back({std::to_string(rows.size()), study.topology.name(site.node),
                    plain_number(site.saved.byte_hops), plain_number(site.cumulative.byte_hops),
                    fmt::format("{:.6f}", ratio(site.cumulative.byte_hops, plan.total.byte_hops)),
                    plain_number(site.saved.cost), price ? plain_number(*price) : "",
                    cache ? std::to_string(cache->capacity) : "",
                    cache ? fmt::format("{:.6f}", ratio(cache->hit_bytes, cache->bytes)) : ""});
  }
  return table::to_csv(rows);
}

}  // namespace tiercache::place
