#include "cachenode/admin/server.h"

#include <algorithm>

#include "cachenode/admin/metrics.h"
#include "cachenode/http/connection.h"
#include "cachenode/http/response_head.h"
#include "common/text.h"
#include "page.h"

namespace tiercache::admin {
namespace {

constexpr std::string_view kFields =
    "Content-Security-Policy: default-src 'self'; img-src data:; frame-ancestors 'none'\r\n"
    "Cross-Origin-Resource-Policy: same-origin\r\n";

struct Page {
  unsigned status = 200;
  std::string body;
  const char* type = "text/plain; charset=utf-8";
};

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

Task<Page> page_for(const http::RequestHead& head, const NodeView& node, Service& service,
                    const ClientRules& rules) {
  if (head.headers.joined("Via").value_or("").find("(tiercache ") != std::string::npos)
    co_return Page{403, "this port does not answer through a cache\n"};
  if (head.method != "GET" && head.method != "HEAD")
    co_return Page{405, "only GET and HEAD are allowed\n"};
  const std::string path = head.target.substr(0, head.target.find('?'));
  if (path == "/healthz") co_return Page{200, "ok\n"};
  if (path == "/metrics")
    co_return Page{200, render_metrics(node), "text/plain; version=0.0.4; charset=utf-8"};
  if (!is_own_host(head.headers.get("Host"), rules))
    co_return Page{403, "the status page does not answer to this name; see --admin-host\n"};
  if (path == "/") co_return Page{200, kPageHtml, "text/html; charset=utf-8"};
  if (path == "/status.css") co_return Page{200, kPageCss, "text/css; charset=utf-8"};
  if (path == "/status.js") co_return Page{200, kPageJs, "text/javascript; charset=utf-8"};
  if (path != "/status.json")
    co_return Page{404, "this port serves /, /status.json, /metrics and /healthz\n"};
  std::string json = co_await service.status_as_json();
  co_return Page{200, std::move(json), "application/json"};
}

}  // namespace

Task<void> serve(int socket, const NodeView& node, Service& service,
                 const Live<ClientRules>& rules) {
  http::Connection connection(socket, nullptr, rules->idle_timeout);
  http::RequestParser parser;
  http::RequestHead head;
  for (bool again = true; again;) {
    const bool complete = co_await connection.receive_head(parser, head);
    if (!complete && !parser.error()) co_return;
    const Status admitted = rules->admit(connection.peer());
    Page page;
    if (!complete) {
      page = {parser.error()->status, parser.error()->reason + "\n"};
    } else if (!admitted) {
      page = {403, admitted.error().message + "\n"};
    } else {
      page = co_await page_for(head, node, service, *rules);
    }
    again = head.keep_alive && head.is_1_1 && parser.done();
    const std::string response = http::small_response(
        page.status, std::string(kFields) + (again ? "" : "Connection: close\r\n"), page.type,
        page.body, head.method != "HEAD");
    const bool sent = co_await connection.send(response);
    again = again && sent;
    if (again) co_await connection.yield();
  }
  co_await connection.close_gently();
}

}  // namespace tiercache::admin
