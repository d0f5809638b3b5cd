#include "cachenode/http/exchange.h"

#include <algorithm>

#include "cachenode/http/body_sender.h"
#include "cachenode/http/conditions.h"
#include "cachenode/http/response_head.h"
#include "cachenode/http/tunnel.h"
#include "common/http_fields.h"
#include "common/text.h"

namespace tiercache::http {
namespace {

constexpr size_t kUploadBuffer = 64 * kKiB;

bool describes_the_body(std::string_view field) {
  return iequals(field, "Content-Range") || iequals(field, "Content-MD5") ||
         iequals(field, "Content-Digest");
}

// The body of the session's request. Upstream reads it only until it has answered.
class RequestBody final : public Stream {
 public:
  explicit RequestBody(Session& session)
      : session_(session),
        awaits_continue_(session.head.is_1_1 &&
                         iequals(session.head.headers.get("Expect"), "100-continue")) {}

  Task<Result<Chunk>> next() override {
    Connection& connection = session_.connection;
    if (std::exchange(awaits_continue_, false))
      co_await connection.send("HTTP/1.1 100 Continue\r\n\r\n");
    while (!session_.parser.done()) {
      const std::string_view piece = session_.parser.parse_body(connection.input());
      if (const auto& error = session_.parser.error()) co_return invalid(error->reason);
      if (!piece.empty()) co_return Chunk{Bytes::copy_of(piece)};
      if (session_.parser.done()) break;
      const bool open = co_await connection.receive(kUploadBuffer);
      if (!open) co_return invalid("the request's body was cut short");
    }
    co_return Chunk();
  }

 private:
  Session& session_;
  bool awaits_continue_;
};

class Exchange {
 public:
  explicit Exchange(Session& session);
  ~Exchange();

  Task<Status> answer();
  // Reports `error` to the client in whatever way is still open.
  Task<void> fail(Error error);
  bool keeps_alive() const { return keep_alive_; }

 private:
  Status prepare();
  std::optional<uint64_t> hops_left() const;
  Request core_request(const RangeSpec& range);
  bool must_ask_for_everything(const Reply& reply);
  unsigned choose_status(const Reply& reply);
  void append_head(const Reply& reply, std::optional<uint64_t> length);
  void append_connection_field(std::string& out);
  Task<Status> answer_from_cache(unsigned restarts);
  Task<Status> send_parts(const Reply& reply, Chunk first);

  Session& session_;
  const RequestHead& head_;
  Cache& cache_;
  Transfer transfer_;
  BodySender sender_;
  Target target_;
  std::vector<RangeSpec> asked_;
  Ranges ranges_;
  std::string boundary_;
  bool keep_alive_;
  bool head_written_ = false;
};

Exchange::Exchange(Session& session)
    : session_(session),
      head_(session.head),
      cache_(session.server.cache),
      sender_(session.connection, cache_, session.text, transfer_),
      keep_alive_(head_.keep_alive) {
  ++session.server.active_requests;
  transfer_.protocol = "http";
  transfer_.client = session.connection.peer();
  if (!cache_.accounting().logging()) return;
  transfer_.method = head_.method;
  transfer_.name = head_.target;
  transfer_.referrer = head_.headers.get("Referer");
  transfer_.user_agent = head_.headers.get("User-Agent");
}

Exchange::~Exchange() {
  cache_.accounting().record(transfer_);
  --session_.server.active_requests;
}

// Finds the name and the ranges, or why the request goes no further.
Status Exchange::prepare() {
  const auto refuse = [&](unsigned status, std::string reason) {
    transfer_.status = status;
    return invalid(std::move(reason));
  };
  const Server::Options& options = *session_.server.options;
  const bool reads = head_.method == "GET" || head_.method == "HEAD";
  if (reads && head_.has_body) return invalid("GET and HEAD requests cannot have a body");
  for (const Header& field : head_.headers) {
    if (iequals(field.name, "Via") &&
        field.value.find(cache_.options().node_id) != field.value.npos) {
      cache_.accounting().count(Event::kLoops);
      return Error{Fault::kLoop, "the request has already passed through this node"};
    }
  }
  Result<Target> target;
  if (session_.intercepted_for) {
    target = intercepted_target(*session_.intercepted_for, head_.headers.get("Host"), head_.target);
  } else {
    target = resolve_target(options.ways, head_.target);
  }
  if (!target) return target.error();
  target_ = *std::move(target);
  if (cache_.accounting().logging()) transfer_.name = target_.name.text;
  if (!reads && is_content_id(target_.name.text))
    return refuse(405, "a content ID can only be read");
  if (hops_left() == 0)
    return refuse(501, "Max-Forwards ends here, and a cache has no options of its own");
  if (const std::string* range = head_.method == "GET" ? head_.headers.find("Range") : nullptr) {
    asked_ = parse_range(*range).value_or(asked_);
    if (asked_.size() > kMostRanges) return refuse(416, "a request can have at most 64 ranges");
  }
  return {};
}

// RFC 9110, section 7.6.2. The network counts as one hop.
std::optional<uint64_t> Exchange::hops_left() const {
  if (head_.method != "OPTIONS" && head_.method != "TRACE") return std::nullopt;
  return parse_unsigned(head_.headers.get("Max-Forwards"));
}

Request Exchange::core_request(const RangeSpec& range) {
  Request request;
  request.name = target_.name.text;
  request.method = head_.method;
  for (const Header& field : head_.headers) {
    if (!iequals(field.name, "Host")) request.headers.add(field.name, field.value);
  }
  if (!request.headers.empty()) {
    remove_hop_by_hop(request.headers);
    remove_cache_headers(request);
    request.demands = demands_of(request.headers);
  }
  // TRACE would echo a mount's password to the client.
  if (!target_.name.credentials.empty() && !request.headers.has("Authorization") &&
      head_.method != "TRACE") {
    request.headers.add("Authorization", basic_authorization(target_.name.credentials));
  }
  if (const auto left = hops_left()) request.headers.set("Max-Forwards", std::to_string(*left - 1));
  request.range = range;
  request.follow_redirects =
      session_.server.options->follow_redirects && target_.way != Target::Way::kProxy;
  // Such a client will join this reply to bytes that the node has not seen.
  request.keep_version = asked_.size() > 1 || head_.headers.has("If-Match") ||
                         (!asked_.empty() && head_.headers.has("If-Range"));
  if (head_.has_body) request.body = std::make_shared<RequestBody>(session_);
  request.body_size = head_.body_size;
  request.client = client_key(transfer_.client);
  return request;
}

// Whether a reply that was opened for the first range cannot serve the request after all.
bool Exchange::must_ask_for_everything(const Reply& reply) {
  if (asked_.empty()) return false;
  const Binding& binding = *reply.binding;
  const bool conditional = head_.headers.has("If-Range");
  if (binding.status == 416) return conditional || asked_.size() > 1;
  if (binding.status != 200) return false;
  if (!if_range_holds(head_.headers, binding)) asked_.clear();
  return asked_.size() != 1 && !(reply.object && reply.object->complete()) &&
         (asked_.empty() || !binding.ranged);
}

unsigned Exchange::choose_status(const Reply& reply) {
  const Binding& binding = *reply.binding;
  if (head_.method == "GET" || head_.method == "HEAD") {
    if (const unsigned status = check_preconditions(head_.headers, binding)) return status;
  }
  if (asked_.empty() || binding.status != 200 || reply.size.value_or(0) == 0 ||
      !if_range_holds(head_.headers, binding)) {
    ranges_ = {reply.extent({})};
    return binding.status;
  }
  ranges_ = select_ranges(asked_, *reply.size, !binding.ranged);
  if (cache_.accounting().logging()) {
    for (const ByteRange& range : ranges_) transfer_.add_range(range);
  }
  return ranges_.empty() ? 416 : 206;
}

void Exchange::append_connection_field(std::string& out) {
  keep_alive_ = keep_alive_ && session_.parser.done() && !session_.server.draining;
  if (!keep_alive_ || !head_.is_1_1)
    append_field(out, "Connection", keep_alive_ ? "keep-alive" : "close");
}

void Exchange::append_head(const Reply& reply, std::optional<uint64_t> length) {
  std::string& out = session_.text;
  const Binding& binding = *reply.binding;
  const unsigned status = transfer_.status;
  const bool of_the_file = status == binding.status || status == 206;
  const bool seekable =
      binding.status == 200 && reply.size && reply.hop.outcome != Outcome::kMethod;
  append_status_line(out, status);
  for (const Header& field : binding.headers) {
    const std::string_view name = field.name;
    if ((seekable && iequals(name, "Accept-Ranges")) ||
        (!boundary_.empty() && iequals(name, "Content-Type")) ||
        (status == 206 && binding.status == 200 && describes_the_body(name)) ||
        (!of_the_file && istarts_with(name, "Content-") && !iequals(name, "Content-Location")) ||
        (!of_the_file && status != 304 &&
         (iequals(name, "Cache-Control") || iequals(name, "Expires")))) {
      continue;
    }
    if (status != 200 && iequals(name, "Location")) {
      append_field(out, name,
                   location_for_client(target_, field.value, has_credentials(head_.headers)));
    } else {
      append_field(out, name, field.value);
    }
  }
  for (const Header& cookie : reply.personal) {
    append_field(out, cookie.name, cookie_for_client(target_, cookie.value));
  }
  if (seekable) out += "Accept-Ranges: bytes\r\n";
  // To a browser, anyone's page would be of one origin with the mounts.
  if (target_.way == Target::Way::kGateway || target_.way == Target::Way::kContentId)
    out += "Content-Security-Policy: sandbox\r\n";
  if (!boundary_.empty()) {
    append_field(out, "Content-Type", "multipart/byteranges; boundary=" + boundary_);
  } else if (binding.status == 200 && (status == 206 || status == 416)) {
    append_content_range(out, ranges_.empty() ? ByteRange() : ranges_.front(), *reply.size);
  }
  if (status != 204 && status != 304) {
    if (length) append_field(out, "Content-Length", *length);
    if (!length && head_.method != "HEAD" && head_.is_1_1) out += "Transfer-Encoding: chunked\r\n";
    if (!length && head_.method != "HEAD" && !head_.is_1_1) keep_alive_ = false;
  }
  append_cache_fields(out, reply, cache_.options().node_name);
  append_connection_field(out);
  out += "\r\n";
  head_written_ = true;
}

Task<Status> Exchange::send_parts(const Reply& reply, Chunk first) {
  boundary_ = to_hex(random_bytes(16));
  std::vector<std::string> introductions;
  const std::string closing = "\r\n--" + boundary_ + "--\r\n";
  uint64_t length = closing.size();
  for (const ByteRange& range : ranges_) {
    std::string& text = introductions.emplace_back("\r\n--" + boundary_ + "\r\n");
    if (const std::string* type = reply.binding->headers.find("Content-Type"))
      append_field(text, "Content-Type", *type);
    append_content_range(text, range, *reply.size);
    text += "\r\n";
    length += text.size() + range.size();
  }
  append_head(reply, length);
  for (size_t i = 0; i < ranges_.size(); ++i) {
    session_.text += introductions[i];
    Chunk start = std::exchange(first, {});
    const Status sent = co_await sender_.send(*reply.body, ranges_[i], std::move(start));
    if (!sent) co_return sent;
  }
  session_.text += closing;
  co_return co_await sender_.flush();
}

Task<Status> Exchange::answer() {
  if (const auto& malformed = session_.parser.error()) {
    transfer_.status = malformed->status;
    co_return invalid(malformed->reason);
  }
  if (!session_.admitted) co_return session_.admitted;
  if (head_.method == "CONNECT") {
    keep_alive_ = false;
    co_return co_await tunnel(session_, transfer_);
  }
  if (Status prepared = prepare(); !prepared) co_return prepared;
  co_return co_await answer_from_cache(head_.method == "GET" && !head_.has_body ? 2 : 0);
}

Task<Status> Exchange::answer_from_cache(unsigned restarts) {
  Request request = core_request(asked_.empty() ? RangeSpec() : asked_.front());
  const bool only_if_cached = request.demands.only_if_cached;
  Result<Reply> reply = co_await cache_.open(std::move(request));
  if (reply && reply->hop.outcome == Outcome::kHit && !only_if_cached &&
      check_preconditions(head_.headers, *reply->binding) == 412) {
    // The client may know of a newer version than this node does.
    request = core_request(asked_.empty() ? RangeSpec() : asked_.front());
    request.demands.checked_within = Millis(0);
    reply = co_await cache_.open(std::move(request));
  }
  if (reply && must_ask_for_everything(*reply)) {
    request = core_request({});
    reply = co_await cache_.open(std::move(request));
  }
  transfer_.answered = Transfer::Clock::now();
  if (!reply && only_if_cached && reply.error().fault == Fault::kNotFound) transfer_.status = 504;
  if (!reply) co_return reply.error();

  const unsigned status = choose_status(*reply);
  const bool has_body =
      reply->body && !ranges_.empty() && !ranges_.front().empty() && status != 204 && status != 304;
  // Until the first bytes are at hand, a failure can still be a clean error and a change unseen.
  Result<Chunk> first = has_body ? reply->body->peek(ranges_.front()) : Chunk();
  if (has_body && first->bytes.empty()) first = co_await reply->body->read(ranges_.front());
  if (!first && first.error().fault == Fault::kChanged && restarts > 0) {
    reply->body.reset();
    transfer_.range.clear();
    co_return co_await answer_from_cache(restarts - 1);
  }
  if (!first) co_return first.error();
  if (has_body && reply->binding != reply->body->binding()) reply->binding = reply->body->binding();
  transfer_.status = status;
  transfer_.outcome = reply->hop.outcome;
  if (cache_.accounting().logging()) transfer_.binding = reply->binding;

  if (ranges_.size() > 1) co_return co_await send_parts(*reply, *std::move(first));
  const ByteRange body = ranges_.empty() ? ByteRange() : ranges_.front();
  append_head(*reply, body.end < kNoEnd ? std::optional(body.size()) : std::nullopt);
  // What waits in the kernel for a client that gives up has crossed the link for nothing.
  const bool fetching = has_body && body.size() > kMiB && !reply->body->stored(body);
  if (fetching) session_.connection.hold_back(true);
  Status sent;
  if (has_body && body.end < kNoEnd) {
    sent = co_await sender_.send(*reply->body, body, *std::move(first));
  } else if (has_body) {
    // Without a length or chunks, only a reset shows an early end, be it the death of this node.
    if (!head_.is_1_1) session_.connection.reset_on_close(true);
    sent = co_await sender_.send_to_end(*reply->body, *std::move(first), head_.is_1_1);
    if (!head_.is_1_1 && sent) session_.connection.reset_on_close(false);
  }
  if (fetching) session_.connection.hold_back(false);
  if (sent && !session_.text.empty()) sent = co_await sender_.flush();
  co_return sent;
}

Task<void> Exchange::fail(Error error) {
  transfer_.fail(error);
  session_.text.clear();
  if (head_written_) {
    // With a length or chunks, an early end is plain to see; without them only a reset is.
    if (!head_.is_1_1) session_.connection.abort();
    keep_alive_ = false;
    co_return;
  }
  std::string fields;
  if (transfer_.status == 405) append_field(fields, "Allow", "GET, HEAD");
  if (transfer_.status == 503) append_field(fields, "Retry-After", 1);
  append_cache_fields(fields, transfer_.outcome, cache_.options());
  keep_alive_ = keep_alive_ && session_.admitted;
  append_connection_field(fields);
  const std::string response =
      small_response(transfer_.status, fields, "text/plain; charset=utf-8",
                     printable(error.message) + "\n", head_.method != "HEAD");
  const bool sent = co_await session_.connection.send(response);
  keep_alive_ = keep_alive_ && sent;
}

}  // namespace

Task<bool> exchange(Session& session) {
  Exchange current(session);
  const Status status = co_await current.answer();
  if (!status) co_await current.fail(status.error());
  co_return current.keeps_alive();
}

}  // namespace tiercache::http
