// Bindings, and what requests ask of them. proto/tiercache/v1/cache.proto explains each field.
#pragma once

#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "cachenode/core/headers.h"
#include "cachenode/core/outcome.h"
#include "common/tier.h"
#include "common/units.h"

namespace tiercache {

// Wall-clock time, since bindings outlive the process. It never leaves this node.
using Time = std::chrono::time_point<std::chrono::system_clock, Millis>;
inline Time now() { return std::chrono::time_point_cast<Millis>(std::chrono::system_clock::now()); }

// A request header that selects a variant.
struct Selector {
  std::string name;  // in lower case
  std::optional<std::string> value;

  // As a request with `headers` has it: normalised, and hashed if it is a credential.
  static Selector of(std::string_view name, const Headers& headers);
  bool operator==(const Selector&) const = default;
};

struct Binding {
  std::string version;
  std::string digest;
  std::optional<uint64_t> size;
  unsigned status = 200;
  Headers headers;
  Time born{};  // when its age was zero
  Time expires{};
  Time checked{};  // when the origin last confirmed it
  Millis stale_while_revalidate{0};
  Millis stale_if_error{0};
  bool must_revalidate = false;
  std::string source;
  bool ranged = false;
  bool has_validator = false;
  bool redirected = false;
  bool shareable = false;
  std::vector<Selector> vary;
  std::optional<Outcome> uncacheable;

  bool is(std::string_view content_id) const {
    return !content_id.empty() && (content_id == version || content_id == digest);
  }
  bool same_content(const Binding& other) const { return is(other.version) || is(other.digest); }
};

using BindingPtr = std::shared_ptr<const Binding>;

// The binding that a content ID has: it never expires, and says nothing of any origin.
Binding binding_for_content_id(const std::string& content_id, uint64_t size);

constexpr bool is_temporary_redirect(unsigned status) {
  return status == 302 || status == 303 || status == 307;
}
constexpr bool is_permanent_redirect(unsigned status) { return status == 301 || status == 308; }
// The origin is in trouble, and says nothing about the object.
constexpr bool is_outage(unsigned status) {
  return status == 429 || status == 500 || (status >= 502 && status <= 504);
}

struct Demands {
  bool no_cache = false;
  bool no_store = false;
  bool only_if_cached = false;
  std::optional<Millis> max_age;
  std::optional<Millis> min_fresh;
  std::optional<Millis> max_stale;
  std::optional<Millis> checked_within;
};

// What one node did with a request.
struct Hop {
  std::string node;
  Tier tier = Tier::kStub;
  Outcome outcome = Outcome::kHit;
  Millis ttl{0};
  bool collapsed = false;
  bool stored = false;
  unsigned upstream_status = 0;
};

}  // namespace tiercache
