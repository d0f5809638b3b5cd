#include "placement/place/output/report.h"

#include <fmt/core.h>

#include <algorithm>

#include "placement/place/model/names.h"
#include "placement/place/output/figures.h"

namespace tiercache::place {
namespace {

using table::xml_text;

constexpr std::string_view kHead = R"(<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<style>
:root { color-scheme: light dark; --page: #fff; --panel: #f6f7f9; --ink: #1b2430; --soft: #5a6572;
  --rule: #dde1e6; --new: #0b63c5; --old: #4a5563; --paper: #c2570c }
.load0 { --c: #b4bdc7 } .load1 { --c: #e3bb4f } .load2 { --c: #ee8f33 } .load3 { --c: #d9512c }
.load4 { --c: #9c1c2e } .plan, .new { --c: var(--new) } .paper { --c: var(--paper) }
.outlook { --c: #8d99a6 } .old { --c: var(--old) }
@media screen and (prefers-color-scheme: dark) {
  :root { --page: #14181d; --panel: #1d232a; --ink: #e6eaee; --soft: #a0abb7; --rule: #333c46;
    --new: #5aa7ff; --old: #aab4c0; --paper: #f59a52 }
  .load0 { --c: #56616d } .load4 { --c: #ff4d6a }
}
body { font: 15px/1.5 system-ui, sans-serif; color: var(--ink); background: var(--page);
  max-width: 1120px; margin: 0 auto; padding: 24px 20px 48px; overflow-wrap: anywhere }
h1 { font-size: 26px; margin: 0 0 8px } h2 { font-size: 18px; margin: 32px 0 8px }
p { margin: 4px 0 } header p, .legend, figcaption, th, .tile span { color: var(--soft) }
.tiles, .pair, .stack { display: grid; gap: 12px 20px; align-items: start }
.tiles { grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)); margin: 20px 0; align-items: stretch }
.pair { grid-template-columns: repeat(auto-fit, minmax(min(440px, 100%), 1fr)) }
.tile, figure { background: var(--panel); border-radius: 8px; padding: 10px 14px; margin: 0 }
.tile b { display: block; font-size: 26px } figcaption { font-weight: 600 }
.scroll { overflow-x: auto; margin: 8px 0 }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: 5px 8px; border-bottom: 1px solid var(--rule); text-align: right; white-space: nowrap }
.text { text-align: left; white-space: normal; min-width: 8em } th { font-size: 13px }
.legend { font-size: 13px; display: flex; flex-wrap: wrap; gap: 2px 16px; margin-bottom: 8px }
.key, .dot { display: inline-block; background: var(--c); margin-right: 6px; vertical-align: middle;
  print-color-adjust: exact }
.key { width: 20px; height: 4px } .dot { width: 12px; height: 12px; border-radius: 6px }
svg { display: block; width: 100% } svg text { text-anchor: middle; font-size: 11px }
line { stroke: var(--c); stroke-linecap: round } .node { fill: var(--soft) }
.name { fill: var(--ink); stroke: var(--panel); stroke-width: 3px; paint-order: stroke; stroke-linejoin: round }
.site circle { fill: var(--c); stroke: var(--panel); stroke-width: 1.5px }
.site text { fill: var(--page); font-size: 10px; font-weight: 700 }
.grid { stroke: var(--rule) } .axis { fill: var(--soft); font-size: 12px } .end { text-anchor: end }
.series path { fill: none; stroke: var(--c); stroke-width: 2px } .series circle { fill: var(--c) }
.outlook path { stroke-dasharray: 4 4 } figure, .tile, tr, .curve { break-inside: avoid }
h2 { break-after: avoid }
</style>
)";

std::string paragraphs(const std::vector<std::string>& lines) {
  std::string html;
  for (const std::string& line : lines) html += "<p>" + xml_text(line) + "</p>\n";
  return html;
}

// `text_column` is set to the left, and the rest as numbers.
std::string html_table(const table::Table& rows, size_t text_column) {
  std::string html = R"(<div class="scroll"><table>)";
  for (const auto& row : rows) {
    html += "<tr>";
    for (size_t i = 0; i < row.size(); ++i) {
      html += fmt::format("<{0}{1}>{2}</{0}>", &row == &rows.front() ? "th" : "td",
                          i == text_column ? R"( class="text")" : "", xml_text(row[i]));
    }
    html += "</tr>\n";
  }
  return html + "</table></div>\n";
}

std::string section(std::string_view heading, std::string_view body) {
  return fmt::format("<section><h2>{}</h2>\n{}</section>\n", heading, body);
}

std::string abreast(std::string_view left, std::string_view right) {
  return fmt::format(R"(<div class="pair"><div>{}</div><div>{}</div></div>)", left, right);
}

std::string tiles(const Summary& summary) {
  const Plan& plan = summary.plan;
  std::string html;
  const auto add = [&](const std::string& figure, const std::string& meaning) {
    html += fmt::format(R"(<div class="tile"><b>{}</b><span>{}</span></div>)", figure, meaning);
  };
  add(std::to_string(plan.chosen.sites.size()),
      plan.chosen.sites.size() == 1 ? "new cache" : "new caches");
  add(summary.share(plan.chosen.saved()), "of the " + summary.measure() + " saved");
  if (plan.replayed) {
    add(table::percent(plan.replayed->outcome.saved_share() - plan.replayed->existing_share),
        "saved in the replay, with " + decimal_size(static_cast<double>(plan.replayed->disk)) +
            " of disk");
  }
  if (plan.payback) {
    add(payback_time(plan.replayed_payback.value_or(*plan.payback)),
        plan.replayed ? "to pay back, as replayed" : "to pay back");
  }
  return R"(<div class="tiles">)" + html + "</div>\n";
}

std::string methods(const Summary& summary) {
  const Plan& plan = summary.plan;
  double best = 0;
  for (const Ranking& ranking : plan.compared) best = std::max(best, ranking.saved().cost);
  const Sites own = plan.caches(summary.study);
  table::Table rows{{"Method", "Caches", "Also in this plan", "Saves", "Of the best"}};
  for (const Ranking& ranking : plan.compared) {
    const auto shared =
        std::count_if(ranking.sites.begin(), ranking.sites.end(), [&](const auto& site) {
          return std::find(own.begin(), own.end(), site.node) != own.end();
        });
    rows.push_back({ranking.method == "greedy" ? "greedy, after swaps" : ranking.method,
                    std::to_string(ranking.sites.size()), std::to_string(shared),
                    summary.share(ranking.saved(), 2),
                    table::percent(ratio(ranking.saved().cost, best))});
  }
  std::vector<std::string> lines{
      "danzig is the ranking of Danzig, Hall and Schwartz (1993), by the hops that remain to the "
      "destination. greedy takes the site that adds the most, and then swaps sites in and out. All "
      "are valued alike: a flow is served by the cache on its route that is nearest its "
      "destination."};
  if (plan.compared.back().method != "exact") {
    lines.emplace_back(
        "The optimum was not found in the time that a report allows; --method exact takes longer.");
  }
  return html_table(rows, 0) + paragraphs(lines);
}

std::string busiest_links(const Summary& summary) {
  constexpr size_t kShown = 10;
  const Topology& topology = summary.study.topology;
  table::Table rows{{"Busiest links, both directions", "Before", "After", "Relief"}};
  for (const LinkLoad& load : link_loads(summary)) {
    if (rows.size() > kShown) break;
    rows.push_back({topology.name(load.link->from) + " – " + topology.name(load.link->to),
                    summary.amount(load.before), summary.amount(load.after),
                    table::percent(ratio(std::max(load.before - load.after, 0.0), load.before))});
  }
  return html_table(rows, 0);
}

std::string payback(const Summary& summary) {
  if (!summary.plan.payback) {
    return paragraphs(
        {"For a payback time, give --price-per-tb and the caches' cost (--site-cost, or "
         "a cost column in --sites)."});
  }
  std::vector<std::string> lines = summary.payback();
  lines.push_back(
      fmt::format("Prices: {} for a terabyte over one link{}, and {} a month to run a cache.",
                  plain_number(summary.settings.price_per_tb),
                  summary.has_costs ? " of cost 1" : "", money(summary.settings.running_cost)));
  return paragraphs(lines);
}

}  // namespace

std::string html_report(const Summary& summary) {
  const std::string& path = summary.settings.topology;
  const std::string title =
      "Cache plan for " + xml_text(clean_name(path.substr(path.rfind('/') + 1)));
  std::string html =
      fmt::format("{0}<title>{1}</title></head><body>\n<header><h1>{1}</h1>\n{2}</header>\n", kHead,
                  title, paragraphs(summary.inputs()));
  html += tiles(summary);
  html += section(
      "Sites", paragraphs(summary.findings()) + html_table(summary.ranked(summary.plan.chosen), 1));
  html += section("Link loads", load_maps(summary) + busiest_links(summary));
  html += abreast(section("Saving by number of caches", savings_curve(summary)),
                  section("Methods compared", methods(summary)));
  if (summary.plan.replayed) {
    html += section("Finite caches", paragraphs({summary.replay_heading() + "."}) +
                                         abreast(html_table(summary.replayed_sites(), 0),
                                                 html_table(summary.core_against_edges(), 0)));
  }
  html += section("Payback", payback(summary));
  if (const auto notes = summary.notes(); !notes.empty())
    html += section("Notes", paragraphs(notes));
  return html + "</body></html>\n";
}

}  // namespace tiercache::place
