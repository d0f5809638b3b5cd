// Whether an origin's reply may be stored, and for how long (RFC 9111). Pure functions.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "cachenode/core/model.h"

namespace tiercache {

struct TtlRules {
  // For replies that state no lifetime. If absent, it is a tenth of the time since Last-Modified,
  // between 10 seconds and a day, or else 5 minutes.
  std::optional<Millis> default_ttl;
  Millis negative_ttl = std::chrono::seconds(10);         // for 404 and 410 that state none
  Millis max_stale = std::chrono::hours(24);              // while upstream is down
  std::vector<std::pair<std::string, Millis>> overrides;  // by URL prefix

  // Whether CDN-Cache-Control (RFC 9213) replaces Cache-Control and Expires. It is meant for a
  // cache that the origin's owner can purge, so otherwise only its prohibitions are obeyed.
  bool acts_as_cdn = false;

  // That of the longest prefix.
  std::optional<Millis> override_for(std::string_view name) const;
};

// What was asked of an origin.
struct Question {
  std::string_view name;
  const Headers& headers;
  bool no_store = false;
  Time sent{};
};

// From the binding's status, headers, has_validator and redirected, sets its times, its Vary
// selectors, `shareable` and `uncacheable`. `redirects` are the headers of those that led to it.
void assess(const Question& question, const std::vector<Headers>& redirects, const TtlRules& rules,
            Binding& binding);

}  // namespace tiercache
