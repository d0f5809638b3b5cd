// However a stream is split, the parser finds the same requests; and no target leaves its mount.
#include <cstdlib>

#include "cachenode/http/conditions.h"
#include "cachenode/http/request_parser.h"
#include "cachenode/http/targets.h"
#include "cachenode/upstream/freshness.h"
#include "common/http_fields.h"

namespace {

using namespace tiercache;

void require(bool holds) {
  if (!holds) std::abort();
}

// The same fields serve as a request's and as an origin's.
void interpret(const http::RequestHead& head) {
  static const http::Ways ways{{*http::Mount::parse("/m=http://origin.test/pub")}};
  if (const auto target = http::resolve_target(ways, head.target)) {
    require(!target->mount || target->name.text.starts_with(target->mount->url));
    require(is_well_formed(
        "Location", http::location_for_client(*target, head.headers.get("Location"), false)));
    require(
        is_well_formed("Set-Cookie", http::cookie_for_client(*target, head.headers.get("Cookie"))));
  }
  Binding binding;
  binding.headers = head.headers;
  assess({head.target, head.headers}, {head.headers}, {.acts_as_cdn = head.keep_alive}, binding);
  http::check_preconditions(head.headers, binding);
  http::if_range_holds(head.headers, binding);
  http::demands_of(head.headers);
  for (const Header& field : head.headers) {
    require(is_well_formed(field.name, field.value));
    if (const auto part = http::parse_content_range(field.value))
      require(part->range.end <= part->size.value_or(kNoEnd));
    const auto asked = http::parse_range(field.value).value_or(std::vector<RangeSpec>());
    uint64_t total = 0;
    for (const ByteRange& range : http::select_ranges(asked, 1000, false)) total += range.size();
    require(total <= 1000);
  }
}

std::string transcript(std::string_view stream, size_t step) {
  http::RequestParser parser;
  http::RequestHead head;
  std::string seen;
  std::string_view input = stream.substr(0, 0);
  for (bool in_body = false; !parser.error();) {
    const size_t before = input.size();
    if (in_body) {
      seen += parser.parse_body(input);
    } else if (parser.parse_head(input, head)) {
      interpret(head);
      seen += "<" + head.method + " " + head.target + ">";
      in_body = true;
    }
    in_body = in_body && !parser.done();
    if (input.size() != before) continue;
    const size_t more = std::min<size_t>(step, stream.end() - input.end());
    if (more == 0) break;
    input = {input.data(), input.size() + more};
  }
  return seen;
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const std::string_view stream(reinterpret_cast<const char*>(data), size);
  require(transcript(stream, size) == transcript(stream, 7));
  return 0;
}
