#include "cachenode/http/conditions.h"

#include <algorithm>

#include "common/http_fields.h"
#include "common/text.h"

namespace tiercache::http {
namespace {

bool lists_etag(std::string_view list, std::string_view etag, bool strong) {
  const auto members = list_members(list);
  return std::any_of(members.begin(), members.end(), [&](std::string_view member) {
    if (member == "*") return true;
    return strong ? is_strong_etag(etag) && member == etag
                  : !etag.empty() && weakly_equal(member, etag);
  });
}

}  // namespace

Demands demands_of(const Headers& request) {
  Demands demands;
  const auto field = request.joined("Cache-Control");
  if (!field) {
    demands.no_cache = iequals(request.get("Pragma"), "no-cache");
    return demands;
  }
  const Directives directives(*field);
  demands.no_cache = directives.has("no-cache");
  demands.no_store = directives.has("no-store");
  demands.only_if_cached = directives.has("only-if-cached");
  demands.max_age = directives.seconds("max-age");
  demands.min_fresh = directives.seconds("min-fresh");
  demands.max_stale = directives.seconds("max-stale", Seconds(int64_t{1} << 31));
  return demands;
}

unsigned check_preconditions(const Headers& request, const Binding& binding) {
  const auto conditional = [](const Header& field) { return istarts_with(field.name, "If-"); };
  if (binding.status / 100 != 2 || std::none_of(request.begin(), request.end(), conditional))
    return 0;
  const std::string_view etag = binding.headers.get("ETag");
  const auto modified = parse_date(binding.headers.get("Last-Modified"));
  if (const auto list = request.joined("If-Match")) {
    if (!lists_etag(*list, etag, true)) return 412;
  } else if (const auto since = parse_date(request.get("If-Unmodified-Since"))) {
    if (modified && *modified > *since) return 412;
  }
  if (const auto list = request.joined("If-None-Match"))
    return lists_etag(*list, etag, false) ? 304 : 0;
  const auto since = parse_date(request.get("If-Modified-Since"));
  // RFC 9111, section 4.3.2, lets Date stand in.
  const auto changed = modified ? modified : parse_date(binding.headers.get("Date"));
  return since && changed && *changed <= *since ? 304 : 0;
}

bool if_range_holds(const Headers& request, const Binding& binding) {
  const std::string* validator = request.find("If-Range");
  if (!validator) return true;
  const auto date = parse_date(*validator);
  if (!date) return is_strong_etag(*validator) && *validator == binding.headers.get("ETag");
  // A date is strong only if the file had stopped changing before it was sent.
  const auto sent = parse_date(binding.headers.get("Date"));
  return date == parse_date(binding.headers.get("Last-Modified")) && sent && *sent > *date;
}

Ranges select_ranges(const std::vector<RangeSpec>& asked, uint64_t size, bool in_order) {
  Ranges ranges;
  for (const RangeSpec& spec : asked) {
    if (const ByteRange range = spec.within(size); !range.empty()) ranges.push_back(range);
  }
  if (ranges.size() < 2) return ranges;
  RangeSet merged;
  for (const ByteRange& range : ranges) in_order |= merged.add(range) != range.size();
  return in_order ? Ranges(merged.ranges().begin(), merged.ranges().end()) : ranges;
}

}  // namespace tiercache::http
