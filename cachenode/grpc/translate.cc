#include "cachenode/grpc/translate.h"

#include "cachenode/core/wire.h"
#include "common/http_fields.h"
#include "common/name.h"
#include "common/text.h"

namespace tiercache {
namespace {

constexpr size_t kLargestRequest = 192 * kKiB;  // a name, and two sets of headers

Error error_for(unsigned status, const std::string& name) {
  Fault fault = Fault::kUnavailable;
  if (status == 404 || status == 410) fault = Fault::kNotFound;
  if (status == 401 || status == 403) fault = Fault::kForbidden;
  if (status == 416) fault = Fault::kOutOfRange;
  return {fault, "the origin answered " + std::to_string(status) + " for " + redacted(name)};
}

// Points `request` at where a permanent redirect leads.
bool follow(const Binding& redirect, Request& request) {
  const auto from = Url::parse(request.name);
  const std::string* location = redirect.headers.find("Location");
  if (!is_permanent_redirect(redirect.status) || !from || !location) return false;
  const auto to = from->follow(*location);
  if (!to) return false;
  if (to->origin() != from->origin()) {
    request.headers.erase_if([](const Header& field) { return is_credential(field.name); });
  }
  request.name = to->str();
  return true;
}

}  // namespace

Result<Request> request_from(const v1::ReadRequest& wire) {
  if (wire.ByteSizeLong() > kLargestRequest) return invalid("the request is larger than 192 KiB");
  auto name = Name::parse(wire.name());
  if (!name) return name.error();
  for (const v1::Header& header : wire.headers()) {
    if (!is_well_formed(header.name(), header.value())) {
      return invalid("the header " + quoted(header.name()) + " is malformed");
    }
  }
  Request request;
  request.name = std::move(name->text);
  request.headers = from_wire(wire.headers());
  if (!name->credentials.empty()) {
    request.headers.set("Authorization", http::basic_authorization(name->credentials));
  }
  if (wire.has_range()) request.range = from_wire(wire.range());
  request.demands = from_wire(wire.demands());
  request.path.assign(wire.path().begin(), wire.path().end());
  request.content_id = wire.content_id();
  request.relayed = wire.has_relay();
  if (request.relayed) {
    const v1::Relay& relay = wire.relay();
    if (!relay.method().empty()) request.method = relay.method();
    if (!is_token(request.method) || request.method == "CONNECT") {
      return invalid(quoted(request.method) + " is not a method that can be relayed");
    }
    request.follow_redirects = relay.follow_redirects();
    if (relay.has_known() && request.content_id.empty()) {
      request.known = std::make_shared<const Binding>(from_wire(relay.known(), now()));
    }
    if (relay.has_body_size()) request.body_size = relay.body_size();
  }
  if (!request.is_read() && (wire.has_range() || request.known || !request.content_id.empty())) {
    return invalid("only GET and HEAD can name a range or a version");
  }
  remove_cache_headers(request);
  return request;
}

Task<Result<Reply>> open_file(Cache& cache, Request request) {
  for (unsigned redirects = 0;; ++redirects) {
    Request copy = request;
    Result<Reply> reply = co_await cache.open(std::move(copy));
    if (!reply) co_return reply;
    const Binding& binding = *reply->binding;
    if (redirects < kMostRedirects && follow(binding, request)) continue;
    if (binding.status != 200) co_return error_for(binding.status, request.name);
    if (!request.content_id.empty() && !binding.is(request.content_id)) {
      co_return Error{Fault::kChanged,
                      redacted(request.name) + " is no longer " + printable(request.content_id)};
    }
    if (reply->size && !request.range.from_end &&
        request.range.offset >= std::max<uint64_t>(*reply->size, 1)) {
      co_return Error{Fault::kOutOfRange, "the range starts past the end of " +
                                              redacted(request.name) + ", which has " +
                                              std::to_string(*reply->size) + " bytes"};
    }
    co_return reply;
  }
}

void describe(const Reply& reply, const Cache& cache, v1::Head& head) {
  to_wire(*reply.binding, now(), *head.mutable_binding());
  if (reply.size) head.mutable_binding()->set_size(*reply.size);
  to_wire(reply.personal, *head.mutable_binding()->mutable_headers());
  for (const Hop& hop : reply.upstream) to_wire(hop, *head.add_hops());
  Hop own = reply.hop;
  own.node = cache.options().node_name;
  to_wire(own, *head.add_hops());
  head.set_stale(reply.stale);
  head.set_unchanged(reply.unchanged);
}

std::optional<IpAddress> peer_address(std::string peer) {
  for (const auto& [escaped, plain] : {std::pair{"%5B", "["}, std::pair{"%5D", "]"}}) {
    if (const size_t at = peer.find(escaped); at != peer.npos) peer.replace(at, 3, plain);
  }
  if (const size_t zone = peer.find('%'); zone != peer.npos)
    peer.erase(zone, peer.find(']') - zone);
  const auto endpoint = HostPort::parse(peer.substr(peer.find(':') + 1));
  return endpoint ? IpAddress::parse(endpoint->host) : std::nullopt;
}

}  // namespace tiercache
