#include "cachenode/admin/server.h"

#include <fmt/core.h>

#include <algorithm>
#include <numeric>

#include "cachenode/http/connection.h"
#include "cachenode/http/response_head.h"
#include "common/text.h"

namespace tiercache::admin {
namespace {

struct Page {
  unsigned status = 200;
  std::string body;
  const char* type = "text/plain; charset=utf-8";
};

std::string row(std::string_view label, std::string_view value) {
  std::string html = "<tr><th>";
  const auto append_text = [&](std::string_view text) {
    for (const char c : text)
      c == '<' || c == '&' ? html += fmt::format("&#{};", int{c}) : html += c;
  };
  append_text(label);
  html += "<td>";
  append_text(value);
  return html + "\n";
}

std::string status_page(const NodeView& node) {
  const Cache::Options& options = node.cache.options();
  const auto counts = node.cache.accounting().totals();
  const auto store = node.store.stats();
  std::string html =
      "<!doctype html><html lang=en><meta charset=utf-8><meta http-equiv=refresh content=5>"
      "<title>tiercache</title><style>body{font:15px system-ui;margin:2em}"
      "th{text-align:left;font-weight:400;color:#555;padding:.2em 2em .2em 0}</style>"
      "<h1>tiercache " TIERCACHE_VERSION "</h1><table>\n";
  html += row("Node", fmt::format("{} ({})", options.node_name, tier_name(options.tier)));
  html += row("Requests", std::to_string(std::accumulate(counts.requests.begin(),
                                                         counts.requests.end(), uint64_t{0})));
  for (const Tier tier : kTiers) {
    html += row(fmt::format("Served from {}", tier_name(tier)),
                format_size(counts.bytes_from[tier_index(tier)]));
  }
  html +=
      row("Stored", fmt::format("{} in {} objects", format_size(store.live_bytes), store.objects));
  html += row("Disk", format_size(store.disk_bytes) + " of " + format_size(store.capacity_bytes));
  html += row("Fills in progress", std::to_string(node.cache.active_fills()));
  if (node.parents) {
    for (const auto& parent : node.parents->all())
      html += row("Parent " + parent.name, parent.healthy ? "healthy" : "failing");
    if (const std::string problem = node.parents->problem(); !problem.empty())
      html += row("DNS", problem);
  }
  return html + "</table><p><a href=metrics>Metrics</a></html>\n";
}

constexpr std::string_view kTorrents = "/torrents/";

Task<Page> purge_torrent(const http::RequestHead& head, const NodeView& node) {
  std::string infohash = head.target.substr(kTorrents.size());
  const Result<bool> held = co_await node.purge_torrent(std::move(infohash));
  if (!held) co_return Page{400, held.error().message + "\n"};
  if (!*held) co_return Page{404, "nothing of that torrent is held here\n"};
  co_return Page{200, "purged\n"};
}

// Anyone can point a DNS name at this node, and a browser lets that name's pages read the answer.
bool is_own_host(std::string_view field, const ClientRules& rules) {
  if (field.empty()) return true;
  auto host = HostPort::parse(field);
  if (!host) host = HostPort::parse(std::string(field) + ":80");
  if (!host) return false;
  std::string name = to_lower(host->host);
  if (name.ends_with('.')) name.pop_back();
  return IpAddress::parse(name) ||
         std::count(rules.admin_hosts.begin(), rules.admin_hosts.end(), name) > 0;
}

Status admit(const IpAddress& client, const http::RequestHead& head, const ClientRules& rules) {
  if (head.headers.joined("Via").value_or("").find("(tiercache ") != std::string::npos)
    return Error{Fault::kForbidden, "this port does not answer through a cache"};
  if (head.method != "DELETE") return rules.admit(client);
  Caller caller{client};
  for (const Header& field : head.headers) caller.note_header(field.name, field.value);
  return rules.authorize(caller);
}

Page page_for(const http::RequestHead& head, const NodeView& node, const ClientRules& rules) {
  if (head.method != "GET" && head.method != "HEAD")
    return {405, "only GET and HEAD are allowed\n"};
  const std::string path = head.target.substr(0, head.target.find('?'));
  if (path == "/healthz") return {200, "ok\n"};
  if (path == "/metrics")
    return {200, render_metrics(node), "text/plain; version=0.0.4; charset=utf-8"};
  if (!is_own_host(head.headers.get("Host"), rules))
    return {403, "the status page does not answer to this name; see --admin-host\n"};
  if (path == "/") return {200, status_page(node), "text/html; charset=utf-8"};
  return {404, "this port serves /, /metrics and /healthz\n"};
}

}  // namespace

Task<void> serve(int socket, const NodeView& node, const Live<ClientRules>& rules) {
  http::Connection connection(socket, nullptr, rules->idle_timeout);
  http::RequestParser parser;
  http::RequestHead head;
  for (bool again = true; again;) {
    const bool complete = co_await connection.receive_head(parser, head);
    if (!complete && !parser.error()) co_return;
    const Status admitted = admit(connection.peer(), head, *rules);
    Page page;
    if (!complete) {
      page = {parser.error()->status, parser.error()->reason + "\n"};
    } else if (admitted && head.method == "DELETE" && head.target.starts_with(kTorrents)) {
      page = co_await purge_torrent(head, node);
    } else {
      page = admitted ? page_for(head, node, *rules) : Page{403, admitted.error().message + "\n"};
    }
    again = head.keep_alive && head.is_1_1 && parser.done();
    const std::string response =
        http::small_response(page.status, again ? "" : "Connection: close\r\n", page.type,
                             page.body, head.method != "HEAD");
    const bool sent = co_await connection.send(response);
    again = again && sent;
  }
  co_await connection.close_gently();
}

}  // namespace tiercache::admin
