#include "client/cli/reports.h"

#include <fmt/core.h>

#include <vector>

#include "client/cli/print.h"
#include "common/text.h"
#include "proto/json.h"

namespace tiercache::cli {
namespace {

using Row = std::vector<std::string>;

// `alignment` has a < or a > for each column. A table of only a heading is left out.
std::string table(std::string_view alignment, std::vector<Row> rows) {
  std::vector<size_t> widths(alignment.size());
  for (Row& row : rows) {
    for (size_t i = 0; i < row.size(); ++i)
      widths[i] = std::max(widths[i], (row[i] = printable(row[i])).size());
  }
  std::string text;
  for (const Row& row : rows) {
    text += '\n';
    for (size_t i = 0; i < row.size(); ++i) {
      const std::string padding(widths[i] - row[i].size(), ' ');
      text += (alignment[i] == '>' ? padding + row[i] : row[i] + padding) + "  ";
    }
    text.erase(text.find_last_not_of(' ') + 1);
  }
  return rows.size() > 1 ? text + "\n" : "";
}

std::string without_last_newline(std::string text) {
  return text.erase(text.find_last_not_of('\n') + 1);
}

std::string name_of(v1::Tier tier) {
  return tier == v1::TIER_UNSPECIFIED ? "-" : std::string(tier_name(tier_from_wire(tier)));
}
std::string or_dash(const std::string& text) { return text.empty() ? "-" : text; }
std::string share(uint64_t part, uint64_t whole) { return whole == 0 ? "-" : percent(part, whole); }

std::string neighbours(const char* kind,
                       const google::protobuf::RepeatedPtrField<v1::NodeStatus::Neighbour>& all) {
  std::vector<Row> rows{{kind, "TIER", "ADDRESS", "SAVED", "STATE"}};
  for (const auto& one : all) {
    std::string state = one.healthy() ? "healthy" : "failing";
    if (!one.linked()) state = (one.healthy() ? "not linked: " : "down: ") + one.problem();
    if (one.linked() && !one.purges_go_up()) state += "; purges only come down: " + one.problem();
    rows.push_back({or_dash(one.node()), name_of(one.tier()), one.address(),
                    format_size(one.traffic().saved_bytes()), state});
  }
  return table("<<<><", std::move(rows));
}

std::string summary(const v1::NodeStatus& status) {
  const v1::Traffic& traffic = status.traffic();
  const auto& store = status.store();
  const auto& p2p = status.p2p();
  const uint64_t limit = status.upstream_limit_bytes_per_second();
  std::vector<Row> rows{
      {"node", fmt::format("{} ({}), version {}, up {}", status.node(), name_of(status.tier()),
                           status.version(), short_time(status.uptime_ms() / 1000))},
      {"requests", fmt::format("{}, of which {} hits ({})", traffic.requests(), traffic.hits(),
                               share(traffic.hits(), traffic.requests()))},
      {"served", format_size(traffic.served_bytes())},
      {"upstream", format_size(traffic.upstream_bytes()) +
                       (limit > 0 ? ", limited to " + format_size(limit) + "/s" : "")},
      {"saved", fmt::format("{} ({})", format_size(traffic.saved_bytes()),
                            share(traffic.saved_bytes(), traffic.served_bytes()))},
      {"cached", fmt::format("{} in {}; {} of {} on disk", format_size(store.cached_bytes()),
                             counted(store.objects(), "object"), format_size(store.disk_bytes()),
                             format_size(store.capacity_bytes()))},
      {"pinned",
       fmt::format("{} under {}, of {} at most", format_size(store.pinned_bytes()),
                   counted(store.pinned_names(), "name"), format_size(store.pin_limit_bytes()))}};
  if (store.write_errors() > 0)
    rows.push_back({"disk", counted(store.write_errors(), "failed write")});
  if (p2p.listening()) {
    rows.push_back(
        {"p2p", fmt::format("{} from the cache, {} relayed, {}", format_size(p2p.cached_bytes()),
                            format_size(p2p.relayed_bytes()),
                            counted(p2p.open_connections(), "connection"))});
  }
  if (!status.dns_problem().empty()) rows.push_back({"DNS", status.dns_problem()});
  return table("<<", std::move(rows)).substr(1);
}

std::string as_text(const v1::TraceResponse::Way& way) {
  if (way.origin())
    return fmt::format("origin {}{}", way.address(), way.taken() ? "" : " (fallback)");
  const std::string state = !way.error().empty() ? "failed: " + way.error()
                                                 : (way.healthy() ? "healthy" : "failed lately");
  return fmt::format("parent {} ({})", way.address(), state);
}

}  // namespace

std::string as_text(const v1::PurgeResponse& purge) {
  std::vector<Row> rows{{"NODE", "TIER", "OBJECTS", "BYTES", "RESULT"}};
  uint64_t objects = 0;
  for (const v1::PurgeReport& node : purge.nodes()) {
    const std::string name = node.node().empty() ? node.address() : node.node();
    objects += node.objects();
    if (node.state() == v1::PurgeReport::STATE_PURGED) {
      rows.push_back({name, name_of(node.tier()), std::to_string(node.objects()),
                      format_size(node.bytes()), "purged"});
    } else {
      rows.push_back({name, name_of(node.tier()), "-", "-",
                      (node.state() == v1::PurgeReport::STATE_REFUSED ? "refused: " : "pending: ") +
                          node.reason()});
    }
  }
  std::string text = "purge " + printable(purge.pattern()) + table("<<>><", std::move(rows));
  if (objects == 0 && !purge.pattern().ends_with('*'))
    text += "No node that answered had that name. A prefix ends in / or *.";
  return without_last_newline(std::move(text));
}

std::string as_text(const v1::NodeStatus& status) {
  std::vector<Row> top{{"SAVED", "SIZE", "CACHED", "TOP OBJECT"}};
  for (const auto& object : status.top_objects()) {
    top.push_back({format_size(object.saved_bytes()), format_size(object.size()),
                   percent(object.cached_bytes(), object.size()),
                   object.name() + (object.pinned() ? " (pinned)" : "")});
  }
  std::vector<Row> fills{{"DONE", "OF", "READERS", "FROM", "FILL"}};
  for (const auto& fill : status.fills()) {
    fills.push_back({format_size(fill.done_bytes()),
                     fill.has_total_bytes() ? format_size(fill.total_bytes()) : "?",
                     std::to_string(fill.readers()), name_of(fill.source()),
                     fill.name().empty() ? "(not stored)" : fill.name()});
  }
  std::vector<Row> torrents{{"VERIFIED", "OF", "HOSTS", "TORRENT"}};
  for (const auto& torrent : status.p2p().torrents()) {
    torrents.push_back({format_size(torrent.verified_bytes()), format_size(torrent.size()),
                        std::to_string(torrent.inside_hosts()),
                        "urn:btih:" + torrent.infohash() + " " + torrent.name()});
  }
  return without_last_newline(summary(status) + neighbours("PARENT", status.parents()) +
                              neighbours("CHILD", status.children()) +
                              table(">>><", std::move(top)) + table(">>><<", std::move(fills)) +
                              table(">>><", std::move(torrents)));
}

std::string as_text(const v1::TraceResponse& trace) {
  std::string text;
  for (const auto& step : trace.steps()) {
    text += fmt::format("{} {}", name_of(step.tier()), printable(step.node()));
    if (&step != &trace.steps(0))
      text += fmt::format(", {:.1f} ms away", static_cast<double>(step.round_trip_us()) / 1000);
    const auto& copy = step.copy();
    if (!step.has_copy()) {
      text += "\n   not cached\n";
    } else {
      const std::string held =
          copy.status() != 200
              ? fmt::format("status {}", copy.status())
              : fmt::format("{} of {} ({})", format_size(copy.cached_bytes()),
                            copy.has_size() ? format_size(copy.size()) : "?",
                            copy.has_size() ? percent(copy.cached_bytes(), copy.size()) : "?");
      text += fmt::format("\n   {}, {}{}{}, {}\n", held, copy.ttl_ms() > 0 ? "fresh for " : "",
                          time_left(Millis(copy.ttl_ms())), copy.pinned() ? ", pinned" : "",
                          printable(copy.content_id().substr(0, 19)));
    }
    if (!step.dns_problem().empty()) text += "   DNS: " + printable(step.dns_problem()) + "\n";
    for (const auto& way : step.ways())
      text += (way.taken() ? "-> " : "   ") + printable(as_text(way)) + "\n";
    if (std::none_of(step.ways().begin(), step.ways().end(),
                     [](const auto& way) { return way.taken(); }))
      text += "   the route ends here\n";
    text += '\n';
  }
  return without_last_newline(std::move(text));
}

std::string prefetch_as_json(const std::string& name, const v1::PrefetchProgress& progress,
                             const Status& status) {
  return fmt::format(R"({{"name":{},"size":{},"fetched_bytes":{},"cached_bytes":{},"error":{}}})",
                     to_json(name), progress.has_size() ? std::to_string(progress.size()) : "null",
                     progress.fetched_bytes(), progress.cached_bytes(),
                     status ? "null" : to_json(status.error().message));
}

}  // namespace tiercache::cli
