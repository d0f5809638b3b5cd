#include "cachenode/http/response_head.h"

#include <algorithm>
#include <boost/beast/http/status.hpp>
#include <charconv>

#include "common/http_fields.h"

namespace tiercache::http {
namespace {

template <typename Number>
void append_number(std::string& out, Number number) {
  std::array<char, 24> digits;
  out.append(digits.data(), std::to_chars(digits.begin(), digits.end(), number).ptr);
}

// RFC 9211's reason for going upstream; empty if the node did not.
std::string_view forward_reason(const Hop& hop) {
  switch (hop.outcome) {
    case Outcome::kHit:
      return "";
    case Outcome::kStale:
      return hop.upstream_status == 0 ? "" : "stale";
    case Outcome::kRevalidated:
    case Outcome::kExpired:
    case Outcome::kRepository:
      return "stale";
    case Outcome::kUriMiss:
    case Outcome::kVaryMiss:
    case Outcome::kPartial:
    case Outcome::kRequest:
    case Outcome::kMethod:
      return outcome_name(hop.outcome);
    case Outcome::kError:
      return "miss";
    default:
      return "bypass";
  }
}

void append_status(std::string& out, std::string_view node, const Hop& hop, bool with_ttl) {
  // A structured token starts with a letter.
  const bool bare = std::isalpha(static_cast<unsigned char>(node.front())) != 0;
  out.append(bare ? "" : "\"").append(node).append(bare ? "" : "\"");
  const std::string_view reason = forward_reason(hop);
  if (hop.outcome != Outcome::kRefused)
    out.append(reason.empty() ? "; hit" : "; fwd=").append(reason);
  if (hop.upstream_status != 0) append_number(out.append("; fwd-status="), hop.upstream_status);
  if (with_ttl && reason != "bypass" && reason != "method") {
    append_number(out.append("; ttl="), std::chrono::floor<Seconds>(hop.ttl).count());
  }
  if (hop.stored) out += "; stored";
  if (hop.collapsed && !reason.empty()) out += "; collapsed";
  if (hop.outcome == Outcome::kStale ||
      (hop.outcome != Outcome::kHit && outcome_name(hop.outcome) != reason)) {
    out.append("; detail=").append(outcome_name(hop.outcome));
  }
  out.append("; tier=").append(tier_name(hop.tier));
}

}  // namespace

void append_status_line(std::string& out, unsigned status) {
  namespace http = boost::beast::http;
  const http::status known = http::int_to_status(status);
  const auto reason = known == http::status::unknown ? "Unknown" : http::obsolete_reason(known);
  append_number(out.append("HTTP/1.1 "), status);
  out.append(" ").append(reason.data(), reason.size()).append("\r\n");
}

void append_field(std::string& out, std::string_view name, std::string_view value) {
  out.append(name).append(": ").append(value).append("\r\n");
}

void append_field(std::string& out, std::string_view name, uint64_t value) {
  append_number(out.append(name).append(": "), value);
  out += "\r\n";
}

void append_content_range(std::string& out, ByteRange range, uint64_t size) {
  out += "Content-Range: bytes ";
  if (range.empty()) {
    out += '*';
  } else {
    append_number(out, range.begin);
    append_number(out += '-', range.end - 1);
  }
  append_number(out += '/', size);
  out += "\r\n";
}

void append_cache_fields(std::string& out, const Reply& reply, std::string_view node_name) {
  const Binding& binding = *reply.binding;
  const Millis age = binding.expires - reply.hop.ttl - binding.born;
  // Age says that the origin was not asked, or that a cache beyond it answered.
  if (reply.hop.upstream_status == 0 || binding.born < binding.checked || !reply.upstream.empty()) {
    append_field(out, "Age", std::max<int64_t>(std::chrono::floor<Seconds>(age).count(), 0));
  }
  out += "Via: ";
  for (const Hop& hop : reply.upstream) out.append("1.1 ").append(hop.node).append(", ");
  out.append("1.1 ").append(node_name).append("\r\nCache-Status: ");
  for (const Hop& hop : reply.upstream) {
    append_status(out, hop.node, hop, true);
    out += ", ";
  }
  append_status(out, node_name, reply.hop, true);
  out += "\r\n";
}

void append_cache_fields(std::string& out, Outcome outcome, const Cache::Options& node) {
  out += "Cache-Status: ";
  append_status(out, node.node_name, {"", node.tier, outcome}, false);
  out += "\r\n";
}

std::string small_response(unsigned status, std::string_view fields, std::string_view content_type,
                           std::string_view body, bool with_body) {
  std::string out;
  append_status_line(out, status);
  append_field(out, "Date", format_date(std::chrono::floor<Seconds>(now())));
  append_field(out, "Content-Type", content_type);
  append_field(out, "Content-Length", body.size());
  out.append("Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n")
      .append(fields)
      .append("\r\n");
  return with_body ? out.append(body) : out;
}

}  // namespace tiercache::http
