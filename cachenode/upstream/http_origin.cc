// Turns what HTTP servers really send into answers that can be trusted.
#include "cachenode/log.h"
#include "cachenode/upstream/curl_transfer.h"
#include "cachenode/upstream/origin_protocols.h"
#include "common/hash.h"
#include "common/http_fields.h"
#include "common/text.h"

namespace tiercache {
namespace {

using namespace std::chrono_literals;

constexpr Millis kLifetimeUnframed = 10s;

// The last reply of a chain of redirects.
struct Exchange {
  std::unique_ptr<CurlTransfer> transfer;
  Url url;
  Headers request_headers;  // as sent there, without ranges and conditions
  std::vector<Headers> redirects;
  Time sent{};
  bool conditional = false;
  bool asked_range = false;

  const CurlTransfer::Head& head() const { return transfer->head(); }
};

// What an attempt uses of HTTP. Each is given up if the origin gets it wrong.
struct Features {
  bool ranges = true;
  bool conditions = true;
};

// The URL that the validators belong to. Bindings travel and are stored, so it keeps no secret.
std::string source_of(const Url& url) {
  const std::string text = without_signature(url);
  const size_t mark = text.find('?');
  return has_signed_query(text) ? text.substr(0, mark + 1) + to_hex(sha256(text)) : text;
}

// A date identifies a version only if the file could not change again within the same second.
bool has_settled_date(const Headers& headers) {
  const auto modified = http::parse_date(headers.get("Last-Modified"));
  const auto date = http::parse_date(headers.get("Date"));
  return modified && date && *date - *modified >= 1s;
}

// The value for If-Range, or "" if two fetches must never be stitched together.
std::string_view strong_validator(const Headers& headers) {
  if (const std::string* etag = headers.find("ETag"))
    return http::is_strong_etag(*etag) ? *etag : std::string_view();
  return has_settled_date(headers) ? headers.get("Last-Modified") : "";
}

bool is_encoded(const Headers& headers) {
  const std::string_view encoding = headers.get("Content-Encoding");
  return !encoding.empty() && !iequals(encoding, "identity");
}

bool same_version(const Binding& known, const Binding& seen) {
  const auto equal = [&](const char* field) {
    return known.headers.get(field) == seen.headers.get(field);
  };
  // A 206 may leave out Last-Modified if it has an ETag.
  const bool dates_agree =
      equal("Last-Modified") || (seen.headers.has("ETag") && !seen.headers.has("Last-Modified"));
  return seen.status == 200 && known.source == seen.source && known.size == seen.size &&
         equal("ETag") && dates_agree && equal("Content-Encoding");
}

void add_conditions(const Request& request, Features features, Exchange& exchange,
                    Headers& headers) {
  const Binding* known = request.known && request.known->source == source_of(exchange.url)
                             ? request.known.get()
                             : nullptr;
  const bool filling = !request.content_id.empty();
  exchange.asked_range = features.ranges && request.method == "GET" && !request.range.whole() &&
                         request.range.length > 0;
  if (exchange.asked_range) {
    headers.set("Range", "bytes=" + http::format_range(request.range));
    if (known && filling) headers.set("If-Range", strong_validator(known->headers));
  }
  exchange.conditional = features.conditions && known && !filling && known->has_validator;
  if (filling || exchange.conditional) {
    for (const char* clients : {"If-None-Match", "If-Modified-Since"}) headers.erase(clients);
  }
  if (!exchange.conditional) return;
  if (const std::string* etag = known->headers.find("ETag")) headers.set("If-None-Match", *etag);
  if (const std::string* date = known->headers.find("Last-Modified"))
    headers.set("If-Modified-Since", *date);
}

// Where the reply redirects to, if that is to be followed here.
std::optional<Url> next_url(const Request& request, const Exchange& exchange) {
  const unsigned status = exchange.head().status;
  const std::string* location = exchange.head().headers.find("Location");
  // A permanent redirect gives the file a new name, which the client should learn.
  const bool follow = is_temporary_redirect(status) ||
                      (is_permanent_redirect(status) && !exchange.redirects.empty());
  if (!follow || !location || !request.follow_redirects || !request.is_read()) return std::nullopt;
  return exchange.url.follow(*location);
}

void move_to(Url url, Exchange& exchange) {
  if (url.origin() != exchange.url.origin()) {
    exchange.request_headers.erase_if(
        [](const Header& field) { return is_credential(field.name); });
  }
  exchange.url = std::move(url);
}

// With a `shortcut` it starts where an earlier exchange ended.
Task<Result<Exchange>> converse(const OriginCall& call, Features features,
                                const std::optional<Redirects::Chain>& shortcut) {
  const Request& request = call.request;
  Exchange exchange{nullptr, call.url, request.headers, {}, now()};
  if (request.is_read()) exchange.request_headers.set("Accept-Encoding", "identity");
  if (request.demands.no_cache && !request.headers.has("Cache-Control")) {
    exchange.request_headers.add("Cache-Control", "no-cache");
  }
  if (shortcut) {
    exchange.redirects = shortcut->replies;
    move_to(shortcut->target, exchange);
  }
  while (true) {
    CurlTransfer::Order order{exchange.url, request.method, exchange.request_headers,
                              request.body.get(), request.body_size};
    if (request.is_read()) add_conditions(request, features, exchange, order.headers);
    exchange.transfer =
        std::make_unique<CurlTransfer>(call.settings, call.accounting, std::move(order));
    const Status started = co_await exchange.transfer->start();
    if (!started) co_return started.error();
    auto url = next_url(request, exchange);
    if (!url) co_return exchange;
    if (exchange.redirects.size() >= kMostRedirects) {
      co_return Error{Fault::kUnavailable,
                      "the origin redirects more than " + counted(kMostRedirects, "time")};
    }
    exchange.redirects.push_back(exchange.head().headers);
    spawn(this_loop(), CurlTransfer::discard(std::move(exchange.transfer)));
    move_to(*std::move(url), exchange);
  }
}

// The reply's end-to-end headers, and those of its redirects that say something about the file.
Headers end_to_end_headers(const Exchange& exchange) {
  Headers headers = exchange.head().headers;
  remove_hop_by_hop(headers);
  // Another host's cookies would be taken for this one's.
  if (!exchange.redirects.empty()) headers.erase("Set-Cookie");
  for (Headers redirect : exchange.redirects) {
    remove_hop_by_hop(redirect);
    for (const char* own : {"Location", "ETag", "Last-Modified", "Cache-Control", "Expires",
                            "Pragma", "Age", "Date", "Accept-Ranges", "Vary", "Set-Cookie"}) {
      redirect.erase(own);
    }
    redirect.erase_if([&](const Header& field) {
      return headers.has(field.name) ||
             (istarts_with(field.name, "Content-") && !iequals(field.name, "Content-Disposition"));
    });
    for (const Header& field : redirect) headers.add(field.name, field.value);
  }
  if (!exchange.redirects.empty()) {
    for (const Header& field : exchange.redirects.front()) {
      if (iequals(field.name, "Set-Cookie")) headers.add(field.name, field.value);
    }
  }
  if (!headers.has("Date"))
    headers.add("Date", http::format_date(std::chrono::floor<http::Seconds>(now())));
  return headers;
}

void assess(const OriginCall& call, const Exchange& exchange, Binding& binding) {
  const Request& request = call.request;
  binding.redirected = !exchange.redirects.empty();
  assess({request.name, request.headers, request.demands.no_store, exchange.sent},
         exchange.redirects, call.settings.ttl, binding);
}

// RFC 9111, section 4.3.4. Absent if the 304 is about some other version.
std::optional<Answer> renewal(const OriginCall& call, const Exchange& exchange) {
  Answer answer{*call.request.known, true};
  Headers fresh = end_to_end_headers(exchange);
  Headers& headers = answer.binding.headers;
  const auto same_date = [&](const char* field) {
    return http::parse_date(fresh.get(field)) == http::parse_date(headers.get(field));
  };
  if ((fresh.has("ETag") && !http::weakly_equal(fresh.get("ETag"), headers.get("ETag"))) ||
      (fresh.has("Last-Modified") && headers.has("Last-Modified") && !same_date("Last-Modified"))) {
    return std::nullopt;
  }
  // These describe the stored bytes, which have not changed.
  for (const char* field : {"ETag", "Last-Modified", "Content-Encoding", "Content-Range"})
    fresh.erase(field);
  headers.erase_if([&](const Header& field) { return fresh.has(field.name); });
  for (const Header& field : fresh) headers.add(field.name, field.value);
  assess(call, exchange, answer.binding);
  return answer;
}

// A 200 in reply to a range may be the whole file or only a piece; HEAD tells which.
Task<bool> is_whole_file(const OriginCall& call, const Exchange& exchange) {
  const auto length = exchange.head().length;
  if (!length) co_return false;
  if (call.request.known && call.request.known->size == length && !call.request.content_id.empty())
    co_return true;
  CurlTransfer::Order order{exchange.url, "HEAD", exchange.request_headers};
  CurlTransfer probe(call.settings, call.accounting, std::move(order));
  const Status started = co_await probe.start();
  co_return started&& probe.head().status == 200 && probe.head().length == length;
}

// The bytes of the file that a 200 or 206 holds; absent if the reply cannot be trusted for them.
Task<std::optional<http::ContentRange>> locate_body(const OriginCall& call,
                                                    const Exchange& exchange) {
  const CurlTransfer::Head& head = exchange.head();
  const auto part = http::parse_content_range(head.headers.get("Content-Range"));
  if (head.status == 200 && !part) {
    bool whole = !exchange.asked_range;
    if (!whole) whole = co_await is_whole_file(call, exchange);
    if (!whole) co_return std::nullopt;
    co_return http::ContentRange{{0, head.length.value_or(kNoEnd)}, head.length};
  }
  if (!part || !part->size || head.length.value_or(part->range.size()) != part->range.size())
    co_return std::nullopt;
  const ByteRange wanted =
      (exchange.asked_range ? call.request.range : RangeSpec()).within(*part->size);
  const bool whole = part->range.size() == *part->size;
  // There is no telling whether a range was cut from compressed bytes or compressed afterwards.
  if (is_encoded(head.headers) && (head.status == 206 || !whole)) co_return std::nullopt;
  const bool completable =
      part->range.end >= wanted.end || !strong_validator(end_to_end_headers(exchange)).empty();
  if (!whole && (!part->range.contains(wanted.begin) || !completable)) co_return std::nullopt;
  co_return part;
}

Answer answer_from(const OriginCall& call, Exchange exchange, Features features,
                   const std::optional<http::ContentRange>& part) {
  const Request& request = call.request;
  const CurlTransfer::Head& head = exchange.head();
  Answer answer;
  Binding& binding = answer.binding;
  binding.status = part ? 200 : head.status;
  binding.size = part ? part->size : head.length;
  binding.headers = end_to_end_headers(exchange);
  const bool says_range = http::parse_content_range(head.headers.get("Content-Range")).has_value();
  if (part && says_range) binding.headers.erase("Content-Range");
  binding.source = source_of(exchange.url);
  if (part && part->range.size() != part->size.value_or(kNoEnd)) {
    for (const char* of_the_part : {"Content-MD5", "Content-Digest"})
      binding.headers.erase(of_the_part);
  }
  const bool framed = binding.size || head.framed;
  // An origin ignores conditions unless it would succeed, so its 304 never confirms an error.
  binding.has_validator = framed && binding.status < 300 &&
                          (binding.headers.has("ETag") || has_settled_date(binding.headers));
  assess(call, exchange, binding);
  // Where only the end of the connection ends the body, a cut cannot be seen, so it must not last.
  if (!framed && !call.settings.ttl.override_for(request.name)) {
    binding.expires = std::min(binding.expires, binding.checked + kLifetimeUnframed);
    binding.must_revalidate = true;
  }

  // Some handlers answer HEAD with the length of the body that they do not send.
  const bool sized = request.method == "HEAD" ? binding.size > 0 : binding.size.has_value();
  const bool identified = binding.status == 200 && sized && request.is_read() &&
                          !strong_validator(binding.headers).empty();
  const bool same = identified && request.known && same_version(*request.known, binding);
  const bool ignored_range =
      exchange.asked_range && !says_range && (same || request.content_id.empty());
  binding.ranged = identified && features.ranges && !ignored_range &&
                   !is_encoded(binding.headers) &&
                   !iequals(binding.headers.get("Accept-Ranges"), "none");
  if (same && !request.content_id.empty()) {
    binding.version = request.content_id;
  } else {
    // If the origin says "modified" and shows the same validators, they identify nothing.
    binding.version = identified && !(same && exchange.conditional)
                          ? derived_version(request.name, binding)
                          : unique_version();
  }
  if (binding.redirected && binding.shareable && binding.ranged) {
    call.redirects.remember(binding.version, {exchange.url, exchange.redirects});
  }
  if (request.method == "HEAD") return answer;
  answer.range = part ? part->range : ByteRange{0, head.length.value_or(kNoEnd)};
  if (part && part->size) exchange.transfer->expect_length(part->range.size());
  answer.body = std::move(exchange.transfer);
  return answer;
}

Task<Result<Answer>> fetch(const OriginCall& call,
                           const std::optional<Redirects::Chain>& shortcut) {
  const Request& request = call.request;
  Features features{.ranges = request.content_id.empty() || request.known->ranged};
  while (true) {
    Result<Exchange> exchange = co_await converse(call, features, shortcut);
    if (!exchange) co_return exchange.error();
    const unsigned status = exchange->head().status;
    if (status == 304 && exchange->conditional) {
      if (auto answer = renewal(call, *exchange)) co_return *std::move(answer);
      features.conditions = false;
      continue;
    }
    std::optional<http::ContentRange> part;
    if (request.method == "GET" && (status == 200 || status == 206)) {
      part = co_await locate_body(call, *exchange);
      if (!part && !exchange->asked_range) {
        co_return Error{Fault::kUnavailable, "the origin sent a fragment in place of the file"};
      }
      if (!part) {
        log::debug("{} gets ranges wrong; asking for all of it", redacted(request.name));
        features.ranges = false;
        continue;
      }
    }
    co_return answer_from(call, *std::move(exchange), features, part);
  }
}

}  // namespace

Task<Result<Answer>> fetch_http(const OriginCall& call) {
  const Request& request = call.request;
  std::optional<Redirects::Chain> shortcut;
  if (!request.content_id.empty()) {
    if (!request.known || !request.known->size ||
        strong_validator(request.known->headers).empty()) {
      co_return Error{Fault::kChanged,
                      "the origin gives no strong validator, so a transfer cannot be resumed"};
    }
    shortcut = call.redirects.recall(request.content_id);
  }
  if (shortcut) {
    Result<Answer> answer = co_await fetch(call, shortcut);
    if (answer && answer->binding.is(request.content_id)) {
      answer->binding.headers.erase("Set-Cookie");  // it was for whoever came first
      co_return answer;
    }
    shortcut.reset();
  }
  co_return co_await fetch(call, shortcut);
}

}  // namespace tiercache
