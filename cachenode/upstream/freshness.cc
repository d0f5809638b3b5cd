#include "cachenode/upstream/freshness.h"

#include <algorithm>
#include <array>

#include "common/http_fields.h"
#include "common/name.h"
#include "common/text.h"

namespace tiercache {
namespace {

using namespace std::chrono_literals;
using http::Directives;

constexpr Millis kShortestGuess = 10s;
constexpr Millis kLongestGuess = 24h;
constexpr Millis kGuessWithoutDate = 5min;

Directives directives_of(const Headers& headers) {
  return Directives(headers.joined("Cache-Control").value_or(""));
}

// A structured dictionary, so one that is malformed is ignored whole.
std::optional<std::string> cdn_field(const Headers& headers) {
  auto field = headers.joined("CDN-Cache-Control");
  const auto members = field ? http::list_members(*field) : std::vector<std::string_view>();
  const bool valid = std::all_of(members.begin(), members.end(), [](std::string_view member) {
    const std::string_view key = member.substr(0, member.find_first_of("=;"));
    const bool counts_seconds = key.ends_with("age") || key.starts_with("stale-");
    return !key.empty() &&
           key.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_-.*") == key.npos &&
           (!counts_seconds ||
            http::parse_delta_seconds(member.substr(std::min(key.size() + 1, member.size()))));
  });
  return valid && !members.empty() ? field : std::nullopt;
}

// The fields that say how this cache is to treat a reply.
Headers controlling_fields(Headers headers, const TtlRules& rules) {
  const auto targeted = cdn_field(headers);
  if (targeted && rules.acts_as_cdn) {
    headers.set("Cache-Control", *targeted);
    headers.erase("Expires");
  } else if (targeted) {
    for (const char* prohibition : {"no-store", "private", "no-cache"}) {
      if (Directives(*targeted).has(prohibition)) headers.add("Cache-Control", prohibition);
    }
  }
  return headers;
}

// RFC 9110, section 15.1.
bool is_cacheable_by_default(unsigned status) {
  constexpr std::array kStatuses{200U, 203U, 204U, 300U, 301U, 308U, 404U, 405U, 410U, 414U, 501U};
  return std::find(kStatuses.begin(), kStatuses.end(), status) != kStatuses.end();
}

Time date_of(const Headers& headers, Time otherwise) {
  const auto date = http::parse_date(headers.get("Date"));
  return date ? Time(*date) : otherwise;
}

// Expires counts from the origin's own Date, so that its clock need not agree with this one.
std::optional<Millis> stated_lifetime(const Headers& headers, const Directives& directives,
                                      Time sent) {
  if (directives.has("no-cache")) return 0ms;
  if (const auto seconds = directives.seconds("s-maxage")) return *seconds;
  if (const auto seconds = directives.seconds("max-age")) return *seconds;
  const auto expires = headers.joined("Expires");
  if (!expires) return std::nullopt;
  const auto date = http::parse_date(*expires);
  return date ? std::max(Time(*date) - date_of(headers, sent), 0ms) : 0ms;
}

Millis stated_age(const Headers& headers) {
  const auto members = http::list_members(headers.get("Age"));
  return members.empty() ? 0s : http::parse_delta_seconds(members.front()).value_or(0s);
}

// Pages and API replies, which are probably made for each request.
bool looks_generated(const Question& question, const Binding& binding) {
  const std::string type = to_lower(binding.headers.get("Content-Type"));
  return question.name.find('?') != std::string_view::npos || type.starts_with("text/") ||
         type.find("json") != type.npos || type.find("xml") != type.npos ||
         binding.headers.has("Set-Cookie");
}

Millis guessed_lifetime(const Question& question, const TtlRules& rules, const Binding& binding) {
  const auto modified = http::parse_date(binding.headers.get("Last-Modified"));
  if (binding.status == 404 || binding.status == 410) return rules.negative_ttl;
  if (iequals(binding.headers.get("Pragma"), "no-cache")) return 0ms;
  if (rules.default_ttl) return *rules.default_ttl;
  if (modified) {
    const Millis unchanged_for = date_of(binding.headers, question.sent) - Time(*modified);
    return std::clamp(unchanged_for / 10, kShortestGuess, kLongestGuess);
  }
  return looks_generated(question, binding) ? 0ms : kGuessWithoutDate;
}

// A redirect may lead elsewhere tomorrow, however long its target lasts.
Millis redirect_lifetime(const Headers& headers, const TtlRules& rules, Time sent) {
  const Directives directives = directives_of(headers);
  if (directives.has("no-store") || directives.has("private")) return 0ms;
  return stated_lifetime(headers, directives, sent)
             .value_or(rules.default_ttl.value_or(kGuessWithoutDate)) -
         stated_age(headers);
}

// Makes the headers state the binding's lifetime, for clients and for the caches below.
void state_lifetime(Binding& binding) {
  const auto lifetime = std::chrono::floor<http::Seconds>(binding.expires - binding.born);
  const std::string seconds = std::to_string(std::max<int64_t>(lifetime.count(), 0));
  const std::string old = binding.headers.joined("Cache-Control").value_or("");
  std::string field = "max-age=" + seconds;
  for (const std::string_view member : http::list_members(old)) {
    if (istarts_with(member, "s-maxage")) {
      field += ", s-maxage=" + seconds;
    } else if (!istarts_with(member, "max-age") && !iequals(member, "immutable")) {
      field.append(", ").append(member);
    }
  }
  binding.headers.set("Cache-Control", field);
  binding.headers.erase("Expires");
}

// False for "Vary: *".
bool select_variant(const Question& question, const Headers& headers, Binding& binding) {
  const std::string vary = headers.joined("Vary").value_or("");
  for (const std::string_view name : split(vary, ',')) {
    if (name == "*" || !is_token(name)) return false;
    // Clients have no say in these.
    if (iequals(name, "Accept-Encoding") || iequals(name, "Via") || iequals(name, "Range"))
      continue;
    binding.vary.push_back(Selector::of(name, question.headers));
    if (is_credential(name) && binding.vary.back().value) binding.shareable = false;
  }
  return true;
}

bool permits_sharing(const Directives& directives, const Headers& request) {
  // RFC 9111, section 3.5, which speaks of Authorization alone.
  return directives.has("public") || directives.has("s-maxage") ||
         (directives.has("must-revalidate") && !request.has("Cookie") &&
          request.has("Authorization"));
}

}  // namespace

std::optional<Millis> TtlRules::override_for(std::string_view name) const {
  const std::pair<std::string, Millis>* best = nullptr;
  for (const auto& rule : overrides) {
    if (name.starts_with(rule.first) && (!best || rule.first.size() >= best->first.size()))
      best = &rule;
  }
  return best ? std::optional(best->second) : std::nullopt;
}

void assess(const Question& question, const std::vector<Headers>& redirects, const TtlRules& rules,
            Binding& binding) {
  const Headers controls = controlling_fields(binding.headers, rules);
  const Directives directives = directives_of(controls);
  const auto stated = stated_lifetime(controls, directives, question.sent);
  const bool storable_status =
      binding.status != 206 && binding.status != 304 && binding.status != 416 &&
      (is_cacheable_by_default(binding.status) || stated || directives.has("public")) &&
      (is_cacheable_by_default(binding.status) || !directives.has("must-understand"));

  binding.checked = question.sent;
  binding.born = question.sent - stated_age(binding.headers);
  binding.expires = stated ? binding.born + *stated
                           : binding.checked + guessed_lifetime(question, rules, binding);
  binding.headers.erase("Age");
  for (const Headers& redirect : redirects) {
    const Time moves = question.sent + redirect_lifetime(redirect, rules, question.sent);
    if (moves >= binding.expires) continue;
    binding.expires = moves;
    state_lifetime(binding);
  }
  if (const auto ttl = rules.override_for(question.name); ttl && binding.status == 200) {
    binding.expires = question.sent + *ttl;
  }
  binding.must_revalidate = directives.has("must-revalidate") || directives.has("no-cache") ||
                            directives.has("proxy-revalidate") || directives.has("s-maxage");
  binding.stale_while_revalidate = directives.seconds("stale-while-revalidate").value_or(0s);
  const auto if_error = directives.seconds("stale-if-error");
  binding.stale_if_error = if_error ? *if_error : (binding.status == 200 ? rules.max_stale : 0ms);

  // It was the first server that checked the credentials, so its word counts too.
  const bool shared =
      permits_sharing(directives, question.headers) &&
      (redirects.empty() || permits_sharing(directives_of(redirects.front()), question.headers));
  binding.shareable = binding.status == 200 && (shared || !has_signed_query(question.name));
  binding.vary.clear();
  bool selectable = select_variant(question, binding.headers, binding);
  for (const Headers& redirect : redirects)
    selectable &= select_variant(question, redirect, binding);

  const bool useful = binding.expires + binding.stale_while_revalidate > question.sent ||
                      binding.has_validator || if_error || (stated && *stated > 0ms);
  binding.uncacheable.reset();
  if (question.no_store || (directives.has("no-store") && !directives.has("must-understand"))) {
    binding.uncacheable = Outcome::kNoStore;
  } else if (directives.has("private")) {
    binding.uncacheable = Outcome::kPrivate;
  } else if (!shared && has_credentials(question.headers)) {
    binding.uncacheable = Outcome::kCredentials;
  } else if (!selectable) {
    binding.uncacheable = Outcome::kVaryStar;
  } else if (!storable_status) {
    binding.uncacheable = Outcome::kStatus;
  } else if (!useful) {
    binding.uncacheable = Outcome::kNoFreshness;
  }
  if (binding.uncacheable) binding.shareable = false;
}

}  // namespace tiercache
