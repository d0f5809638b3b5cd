#include "cachenode/core/wire.h"

#include <algorithm>

namespace tiercache {
namespace {

constexpr int64_t kLongestMillis = int64_t{1} << 43;  // keeps sums of times from overflowing

Millis duration(uint64_t millis) { return Millis(std::min<uint64_t>(millis, kLongestMillis)); }
Millis signed_duration(int64_t millis) {
  return Millis(std::clamp(millis, -kLongestMillis, kLongestMillis));
}
uint64_t elapsed(Time from, Time to) { return std::max<int64_t>((to - from).count(), 0); }

}  // namespace

void to_wire(const Binding& binding, Time at, v1::Binding& wire) {
  wire.set_version(binding.version);
  wire.set_digest(binding.digest);
  if (binding.size) wire.set_size(*binding.size);
  wire.set_status(binding.status);
  to_wire(binding.headers, *wire.mutable_headers());
  wire.set_ttl_ms((binding.expires - at).count());
  wire.set_age_ms(elapsed(binding.born, at));
  wire.set_checked_ms_ago(elapsed(binding.checked, at));
  wire.set_stale_while_revalidate_ms(binding.stale_while_revalidate.count());
  wire.set_stale_if_error_ms(binding.stale_if_error.count());
  wire.set_must_revalidate(binding.must_revalidate);
  wire.set_source(binding.source);
  wire.set_ranged(binding.ranged);
  wire.set_has_validator(binding.has_validator);
  for (const Selector& selector : binding.vary) {
    if (selector.value) {
      v1::Header& header = *wire.add_vary();
      header.set_name(selector.name);
      header.set_value(*selector.value);
    } else {
      wire.add_vary_absent(selector.name);
    }
  }
  wire.set_redirected(binding.redirected);
  wire.set_shareable(binding.shareable);
  if (binding.uncacheable) wire.set_uncacheable(std::string(outcome_name(*binding.uncacheable)));
}

Binding from_wire(const v1::Binding& wire, Time at) {
  Binding binding;
  binding.version = wire.version();
  binding.digest = wire.digest();
  if (wire.has_size() && wire.size() < kNoEnd) binding.size = wire.size();
  binding.status = wire.status() >= 200 && wire.status() <= 999 ? wire.status() : 502;
  binding.headers = from_wire(wire.headers());
  binding.expires = at + signed_duration(wire.ttl_ms());
  binding.born = at - duration(wire.age_ms());
  binding.checked = at - duration(wire.checked_ms_ago());
  binding.stale_while_revalidate = duration(wire.stale_while_revalidate_ms());
  binding.stale_if_error = duration(wire.stale_if_error_ms());
  binding.must_revalidate = wire.must_revalidate();
  binding.source = wire.source();
  binding.ranged = wire.ranged() && binding.size;
  binding.has_validator = wire.has_validator();
  for (const v1::Header& header : wire.vary())
    binding.vary.push_back({header.name(), header.value()});
  for (const std::string& name : wire.vary_absent()) binding.vary.push_back({name, std::nullopt});
  binding.redirected = wire.redirected();
  binding.shareable = wire.shareable();
  if (!wire.uncacheable().empty()) {
    binding.uncacheable = outcome_named(wire.uncacheable(), Outcome::kNoStore);
  }
  return binding;
}

void to_wire(const Headers& headers, WireHeaders& wire) {
  for (const Header& field : headers) {
    v1::Header& header = *wire.Add();
    header.set_name(field.name);
    header.set_value(field.value);
  }
}

Headers from_wire(const WireHeaders& wire) {
  Headers headers;
  for (const v1::Header& header : wire) {
    if (is_well_formed(header.name(), header.value())) headers.add(header.name(), header.value());
  }
  remove_hop_by_hop(headers);
  return headers;
}

void to_wire(const Demands& demands, v1::Demands& wire) {
  wire.set_no_cache(demands.no_cache);
  wire.set_no_store(demands.no_store);
  wire.set_only_if_cached(demands.only_if_cached);
  if (demands.max_age) wire.set_max_age_ms(demands.max_age->count());
  if (demands.min_fresh) wire.set_min_fresh_ms(demands.min_fresh->count());
  if (demands.max_stale) wire.set_max_stale_ms(demands.max_stale->count());
  if (demands.checked_within) wire.set_checked_within_ms(demands.checked_within->count());
}

Demands from_wire(const v1::Demands& wire) {
  Demands demands{wire.no_cache(), wire.no_store(), wire.only_if_cached()};
  if (wire.has_max_age_ms()) demands.max_age = duration(wire.max_age_ms());
  if (wire.has_min_fresh_ms()) demands.min_fresh = duration(wire.min_fresh_ms());
  if (wire.has_max_stale_ms()) demands.max_stale = duration(wire.max_stale_ms());
  if (wire.has_checked_within_ms()) demands.checked_within = duration(wire.checked_within_ms());
  return demands;
}

void to_wire(const RangeSpec& range, v1::Range& wire) {
  wire.set_offset(range.offset);
  if (range.length < kNoEnd) wire.set_length(range.length);
  wire.set_from_end(range.from_end);
}

RangeSpec from_wire(const v1::Range& wire) {
  return {std::min(wire.offset(), kNoEnd),
          wire.has_length() ? std::min(wire.length(), kNoEnd) : kNoEnd, wire.from_end()};
}

void to_wire(const Hop& hop, v1::Hop& wire) {
  wire.set_node(hop.node);
  wire.set_tier(static_cast<v1::Tier>(hop.tier));
  wire.set_outcome(std::string(outcome_name(hop.outcome)));
  wire.set_ttl_ms(hop.ttl.count());
  wire.set_collapsed(hop.collapsed);
  wire.set_stored(hop.stored);
  wire.set_upstream_status(hop.upstream_status);
}

Hop from_wire(const v1::Hop& wire) {
  return {is_token(wire.node()) ? wire.node() : "unnamed",
          tier_from_wire(wire.tier()),
          outcome_named(wire.outcome(), Outcome::kUriMiss),
          signed_duration(wire.ttl_ms()),
          wire.collapsed(),
          wire.stored(),
          wire.upstream_status()};
}

}  // namespace tiercache
