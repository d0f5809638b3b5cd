// What became of a request: the one list of names behind Cache-Status, the log and the counters.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace tiercache {

enum class Outcome : uint8_t {
  kHit,          // served without asking upstream
  kStale,        // expired, and served while upstream is down or being asked
  kRevalidated,  // upstream confirmed what was held
  kUriMiss,      // nothing is bound to the name
  kVaryMiss,     // only other variants are
  kPartial,      // some of the bytes were missing
  kExpired,      // the binding had expired, and the object has changed
  kRequest,      // the client wanted a newer one, and the object has changed
  kRepository,   // its repository's index called for a check, and the object has changed
  kMethod,       // neither GET nor HEAD
  kNoStore,      // the request or the reply says no-store
  kPrivate,      // the reply says private
  kCredentials,  // the request had credentials, and the reply is not marked as shareable
  kVaryStar,     // the reply says Vary: *
  kStatus,       // replies with this status are not kept
  kNoFreshness,  // the reply is neither fresh nor able to be revalidated
  kTunnel,       // CONNECT
  kRefused,      // malformed, forbidden, or beyond a limit
  kError,        // upstream failed
};

inline constexpr std::array<std::string_view, 19> kOutcomeNames{
    "hit",     "stale",        "revalidated", "uri-miss", "vary-miss", "partial",     "expired",
    "request", "repository",   "method",      "no-store", "private",   "credentials", "vary-star",
    "status",  "no-freshness", "tunnel",      "refused",  "error"};

constexpr std::string_view outcome_name(Outcome outcome) {
  return kOutcomeNames[static_cast<size_t>(outcome)];
}

// A name from a later release counts as `otherwise`.
constexpr Outcome outcome_named(std::string_view name, Outcome otherwise) {
  for (size_t i = 0; i < kOutcomeNames.size(); ++i) {
    if (kOutcomeNames[i] == name) return static_cast<Outcome>(i);
  }
  return otherwise;
}

}  // namespace tiercache
