// Chooses among the caches that a list of addresses stands for.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/address.h"
#include "common/result.h"
#include "common/units.h"

namespace tiercache::resolver {

struct Options {
  std::vector<HostPort> dns_servers;  // those of /etc/resolv.conf if empty
  // Called on the resolver's thread when an answer changes. Given back as `last_answers` at the
  // next start, the text stands in for DNS until that answers.
  std::function<void(const std::string&)> keep_answers;
  std::string last_answers;
};

// One cache.
struct Parent {
  std::string name;                 // "target:port" as published; its identity
  std::vector<HostPort> endpoints;  // its IP addresses, to be tried in this order
  uint16_t priority = 0;
  uint16_t weight = 0;
  bool healthy = true;
};

// Looks names up on a thread of its own. It must outlive the Parents that use it.
class Resolver {
 public:
  static Result<std::unique_ptr<Resolver>> create(const Options& options);
  virtual ~Resolver() = default;
};

// Fails with kInvalid unless `address` is "host:port" or an SRV name.
Status check_address(const std::string& address);

// The caches behind some addresses, kept current as their DNS records expire. The last good answer
// stays in force while DNS is down. Thread-safe; only wait_until_ready() blocks.
class Parents {
 public:
  // An address is "host:port", or an SRV name if it starts with "_". Names are completed from
  // the search domains, as resolv.conf(5) says. The addresses' caches form one pool, in which a
  // host:port has priority 0 and weight 1. Fails with kInvalid.
  static Result<std::shared_ptr<Parents>> watch(Resolver& resolver,
                                                const std::vector<std::string>& addresses);
  virtual ~Parents() = default;

  // Whether every address has had a first answer, or a first failure.
  virtual bool ready() const = 0;
  virtual bool wait_until_ready(Millis timeout) const = 0;

  // The parents to try for the object named `key`, best first: by priority, and within one by
  // weighted rendezvous hashing. Those that failed lately come last, marked unhealthy; when a
  // parent's pause is over, one caller gets it in its usual place, as a probe.
  virtual std::vector<Parent> choose(std::string_view key) = 0;
  virtual void report_success(const std::string& name) = 0;
  virtual void report_failure(const std::string& name) = 0;

  // Every parent, for display.
  virtual std::vector<Parent> all() const = 0;
  // Why an address has no parents or only old ones; empty if all is well.
  virtual std::string problem() const = 0;
};

}  // namespace tiercache::resolver
