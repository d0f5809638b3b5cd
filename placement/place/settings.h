// What the user asks of `tiercache-plan place`. docs/planning.md explains each.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "common/units.h"

namespace tiercache::place {

enum class Method { kDanzig, kGreedy, kExact };
inline constexpr const char* kMethodNames[] = {"danzig", "greedy", "exact"};

inline constexpr Millis kMonth = std::chrono::hours(30 * 24);

// A number that is 0 was not given.
struct Settings {
  std::string topology;
  std::string demands;
  std::vector<std::string> logs;
  std::string origin;
  std::string prefixes;
  std::string sites;
  uint64_t traffic = 0;
  Millis period{0};

  uint64_t caches = 0;
  double budget = 0;
  std::vector<std::string> candidates;
  std::vector<std::string> existing;
  Method method = Method::kGreedy;
  double hit_rate = 1;
  Millis time_limit = std::chrono::seconds(60);

  uint64_t disk = 0;
  uint64_t capacity = 0;
  std::vector<std::string> traces;
  std::string policy;
  double warm_up = 0.25;
  uint64_t requests = 0;
  uint64_t seed = 1;

  double site_cost = 0;
  double running_cost = 0;
  double price_per_tb = 0;

  bool json = false;
  bool csv = false;
  std::string report;
  std::string emit;
  std::string domain = "cache.internal";
  std::string name_server = "localhost";
  std::vector<std::string> dns_servers;
  std::vector<std::string> allow_clients;
  std::vector<std::string> allow_origins;

  bool replays() const { return disk > 0 || capacity > 0; }
};

}  // namespace tiercache::place
