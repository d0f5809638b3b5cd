#include "resolver/parents.h"

#include <algorithm>
#include <condition_variable>
#include <map>
#include <mutex>
#include <tuple>
#include <utility>

#include "common/text.h"
#include "resolver/health.h"
#include "resolver/record_watch.h"
#include "resolver/rendezvous.h"

namespace tiercache::resolver {
namespace {

constexpr size_t kMaxTargets = 256;  // of one SRV name; the best priorities are kept
constexpr size_t kMaxDnsNameLength = 254;
constexpr size_t kMaxLabelLength = 63;

bool is_srv_name(std::string_view address) { return address.starts_with('_'); }

std::string without_final_dot(std::string name) {
  if (name.ends_with('.')) name.pop_back();
  return name;
}

bool is_dns_name(std::string_view name) {
  const auto labels = split(name, '.');
  return name.size() <= kMaxDnsNameLength && !labels.empty() && !name.starts_with('.') &&
         name.find("..") == name.npos &&
         name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789.-_") == name.npos &&
         std::all_of(labels.begin(), labels.end(),
                     [](std::string_view label) { return label.size() <= kMaxLabelLength; });
}

// The addresses of a host that needs no look-up (RFC 6761, section 6.3).
std::vector<std::string> fixed_addresses(const std::string& host) {
  if (const auto literal = IpAddress::parse(host)) return {literal->str()};
  if (host == "localhost" || host.ends_with(".localhost")) return {"127.0.0.1", "::1"};
  return {};
}

// What some records come to.
struct Finding {
  std::vector<Parent> parents;
  std::vector<std::string> problems;
  bool settled = true;
  bool dns_failed = false;
};

class WatchedParents final : public Parents, public std::enable_shared_from_this<WatchedParents> {
 public:
  WatchedParents(Dns& dns, const std::vector<std::string>& addresses) : dns_(dns) {
    for (const std::string& address : addresses) findings_[address].settled = false;
  }

  // Works out the parents from the records at hand, and watches just the records that this took.
  void update() {
    previous_watches_ = std::exchange(watches_, {});
    for (auto& [address, finding] : findings_) {
      Finding fresh;
      if (is_srv_name(address)) {
        add_services(address, fresh);
      } else {
        add_host({.weight = 1, .target = *HostPort::parse(address)}, fresh);
      }
      // The old targets serve until the new ones have addresses.
      if (!fresh.settled && finding.settled) continue;
      if (fresh.parents.empty() && fresh.dns_failed) fresh.parents = std::move(finding.parents);
      finding = std::move(fresh);
    }
    previous_watches_.clear();
    publish();
  }

  bool ready() const override { return wait_until_ready({}); }

  bool wait_until_ready(Millis timeout) const override {
    std::unique_lock lock(mutex_);
    return ready_ || (timeout > Millis::zero() &&
                      became_ready_.wait_for(lock, timeout, [this] { return ready_; }));
  }

  std::vector<Parent> choose(std::string_view key) override {
    std::vector<Parent> parents = all();
    rank(key, parents);
    const std::lock_guard lock(mutex_);
    health_.demote_failing(parents, std::chrono::steady_clock::now());
    return parents;
  }

  void report_success(const std::string& name) override {
    const std::lock_guard lock(mutex_);
    health_.report_success(name);
  }

  void report_failure(const std::string& name) override {
    const std::lock_guard lock(mutex_);
    health_.report_failure(name, std::chrono::steady_clock::now());
  }

  std::vector<Parent> all() const override {
    const std::lock_guard lock(mutex_);
    std::vector<Parent> parents = parents_;
    for (Parent& parent : parents) parent.healthy = health_.is_healthy(parent.name);
    return parents;
  }

  std::string problem() const override {
    const std::lock_guard lock(mutex_);
    return problem_;
  }

 private:
  using Watches = std::map<std::pair<std::string, RecordType>, std::shared_ptr<RecordWatch>>;

  const RecordWatch& records(const std::string& name, RecordType type) {
    auto& watch = watches_[{name, type}];
    if (!watch) watch = previous_watches_[{name, type}];
    if (!watch) {
      watch = RecordWatch::start(dns_, name, type, [weak = weak_from_this()] {
        if (const auto self = weak.lock()) self->update();
      });
    }
    return *watch;
  }

  static void note_failure(const std::string& name, const RecordWatch& watch, Finding& finding) {
    finding.dns_failed = true;
    finding.problems.push_back("cannot look up " + name + ": " + watch.failure() +
                               (watch.answer().empty() ? "" : "; using the last answer"));
  }

  void add_services(const std::string& name, Finding& finding) {
    const RecordWatch& watch = records(name, RecordType::kSrv);
    finding.settled = watch.settled();
    size_t targets = 0;
    for (Service service : watch.answer().services) {
      if (!is_dns_name(service.target.host) || service.target.port == 0) continue;
      if (++targets > kMaxTargets) break;
      service.target.host += '.';
      add_host(service, finding);
    }
    const auto& services = watch.answer().services;
    if (!watch.failure().empty()) {
      note_failure(name, watch, finding);
    } else if (!watch.settled()) {
      finding.problems.push_back("DNS has not answered for " + name + " yet");
    } else if (services.empty()) {
      finding.problems.push_back(name + " has no SRV records");
    } else if (targets == 0) {
      finding.problems.push_back(name + (services[0].target.host.empty()
                                             ? " says that there is no cache (its target is \".\")"
                                             : " has no SRV record with a usable host and port"));
    }
  }

  void add_host(const Service& service, Finding& finding) {
    const std::string host = without_final_dot(service.target.host);
    std::vector<std::string> addresses = fixed_addresses(host);
    if (addresses.empty()) addresses = look_up_host(service.target.host, finding);
    if (addresses.empty()) return;
    Parent parent{.name = HostPort{host, service.target.port}.str(),
                  .priority = service.priority,
                  .weight = service.weight};
    for (const std::string& ip : addresses) parent.endpoints.push_back({ip, service.target.port});
    finding.parents.push_back(std::move(parent));
  }

  // Some servers refuse or drop queries for AAAA, so an answer for A is enough.
  std::vector<std::string> look_up_host(const std::string& name, Finding& finding) {
    const RecordWatch& v4 = records(name, RecordType::kA);
    const RecordWatch& v6 = records(name, RecordType::kAaaa);
    std::vector<std::string> addresses;
    for (const RecordWatch* watch : {&v4, &v6}) {
      for (const IpAddress& ip : watch->answer().addresses) addresses.push_back(ip.str());
    }
    const bool only_v6 = v4.answer().empty() && !v6.answer().empty();
    const RecordWatch& deciding = only_v6 ? v6 : v4;
    const std::string host = without_final_dot(name);
    if (v4.answer().empty() && !(v4.settled() && v6.settled())) {
      finding.settled = false;
      finding.problems.push_back("DNS has not answered for " + host + " yet");
    } else if (!deciding.failure().empty()) {
      note_failure(host, deciding, finding);
    } else if (addresses.empty()) {
      finding.problems.push_back(host + " has no address");
    }
    return addresses;
  }

  void publish() {
    std::vector<Parent> parents;
    std::string problem;
    bool settled = true;
    for (const auto& [address, finding] : findings_) {
      parents.insert(parents.end(), finding.parents.begin(), finding.parents.end());
      if (!finding.problems.empty()) problem += (problem.empty() ? "" : "; ") + finding.problems[0];
      settled &= finding.settled;
    }
    // A parent that is named twice keeps its best priority, and within that its greatest weight.
    std::sort(parents.begin(), parents.end(), [](const Parent& a, const Parent& b) {
      return std::tie(a.name, a.priority, b.weight) < std::tie(b.name, b.priority, a.weight);
    });
    parents.erase(std::unique(parents.begin(), parents.end(),
                              [](const Parent& a, const Parent& b) { return a.name == b.name; }),
                  parents.end());
    const std::lock_guard lock(mutex_);
    health_.retain(parents);
    parents_ = std::move(parents);
    problem_ = std::move(problem);
    ready_ = settled;
    became_ready_.notify_all();
  }

  Dns& dns_;

  // For update() alone, which runs on the Dns thread if there is anything to look up.
  std::map<std::string, Finding> findings_;  // by address
  Watches watches_;
  Watches previous_watches_;

  mutable std::mutex mutex_;  // guards what follows
  mutable std::condition_variable became_ready_;
  std::vector<Parent> parents_;
  std::string problem_;
  bool ready_ = false;
  Health health_;
};

bool is_address(const std::string& address) {
  if (is_srv_name(address)) return is_dns_name(address);
  const auto parsed = HostPort::parse(address);
  return parsed && parsed->port != 0 &&
         (IpAddress::parse(parsed->host) || is_dns_name(parsed->host));
}

bool needs_dns(const std::string& address) {
  return is_srv_name(address) ||
         fixed_addresses(without_final_dot(HostPort::parse(address)->host)).empty();
}

}  // namespace

Status check_address(const std::string& address) {
  if (is_address(to_lower(address))) return {};
  return invalid(quoted(address) +
                 " is neither host:port nor an SRV name such as _tiercache._tcp.example.org");
}

Result<std::shared_ptr<Parents>> Parents::watch(Resolver& resolver,
                                                const std::vector<std::string>& addresses) {
  std::vector<std::string> canonical;
  for (const std::string& address : addresses) {
    if (const auto checked = check_address(address); !checked) return checked.error();
    canonical.push_back(to_lower(address));
  }
  auto& dns = dynamic_cast<Dns&>(resolver);
  const auto parents = std::make_shared<WatchedParents>(dns, canonical);
  if (std::any_of(canonical.begin(), canonical.end(), needs_dns)) {
    dns.run_after({}, [parents] { parents->update(); });
  } else {
    parents->update();
  }
  return std::shared_ptr<Parents>(parents);
}

}  // namespace tiercache::resolver
