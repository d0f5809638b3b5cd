#include "cachenode/upstream/router.h"

#include <algorithm>

#include "cachenode/log.h"
#include "common/name.h"

namespace tiercache {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMostParentsTried = 4;
constexpr size_t kMostPublishedCaches = 256;
constexpr Millis kLongestWaitForDns = 3s;

Task<void> wait_until_ready(const resolver::Parents& parents) {
  for (Millis waited{0}; !parents.ready() && waited < kLongestWaitForDns; waited += 5ms) {
    co_await sleep_for(5ms);
  }
}

// A parent that refuses this node does so for every request.
void warn_now_and_then(const std::string& message) {
  static std::atomic<Time> latest{};
  if (now() - latest.load() < 1min) return;
  latest = now();
  log::warning("{}", message);
}

}  // namespace

Route::Via route_for(const std::vector<Route>& routes, const std::string& name) {
  const Result<Url> url = routes.empty() ? Result<Url>() : Url::parse(name);
  const Route* best = nullptr;
  for (const Route& route : routes) {
    const std::string& pattern = route.pattern;
    const bool matches =
        url && (pattern == "*" || url->host == pattern || url->host.ends_with("." + pattern) ||
                (pattern.find("://") != pattern.npos && name.starts_with(pattern)));
    if (matches && (!best || pattern.size() >= best->pattern.size())) best = &route;
  }
  return best ? best->via : Route::Via::kParent;
}

Router::Router(const Options& options, const Live<OriginSettings>& settings,
               const Live<Credentials>& credentials, resolver::Resolver& resolver,
               Accounting& accounting)
    : settings_(settings),
      resolver_(resolver),
      origins_(settings, accounting),
      links_(credentials, accounting, options.parent_timeout,
             6 * std::max<Millis>(settings->timeout, 30s)),
      parents_(std::make_shared<ParentPool>(resolver)) {}

Status Router::configure(Options options) {
  if (Status used = parents_->use(options.parents); !used) return used;
  options_.set(std::move(options));
  return {};
}

// Looks at the host and then at each domain above it, short of the top level.
Task<std::shared_ptr<resolver::Parents>> Router::cache_published_by(std::string host) {
  if (IpAddress::parse(host)) co_return nullptr;
  do {
    std::shared_ptr<resolver::Parents> pool;
    {
      const std::lock_guard lock(mutex_);
      if (!published_.contains(host)) {
        auto watched = resolver::Parents::watch(resolver_, {"_tiercache._tcp." + host});
        if (!watched) co_return nullptr;
        if (published_.size() >= kMostPublishedCaches) published_.erase(published_.begin());
        published_[host] = *std::move(watched);
      }
      pool = published_[host];
    }
    co_await wait_until_ready(*pool);
    if (!pool->all().empty()) co_return pool;
    host.erase(0, std::min(host.find('.'), host.size() - 1) + 1);
  } while (host.find('.') != host.npos);
  co_return nullptr;
}

Task<std::vector<Router::Candidate>> Router::candidates(const std::string& name) {
  const Route::Via via = route_for(options_->routes, name);
  std::vector<Candidate> found;
  if (via == Route::Via::kOriginsCache) {
    const auto pool = co_await cache_published_by(Url::parse(name)->host);
    for (resolver::Parent parent : pool ? pool->choose(name) : std::vector<resolver::Parent>()) {
      // Someone else's DNS must not steer this node into its own network.
      std::erase_if(parent.endpoints, [&](const HostPort& endpoint) {
        const auto address = IpAddress::parse(endpoint.host);
        return !address || !settings_->guard.permits(endpoint, *address);
      });
      if (!parent.endpoints.empty()) found.push_back({pool, std::move(parent)});
    }
  }
  const bool has_parents = !options_->parents.empty() && via != Route::Via::kDirect;
  if (has_parents) {
    co_await wait_until_ready(*parents_);
    for (resolver::Parent& parent : parents_->choose(name))
      found.push_back({parents_, std::move(parent)});
  }
  std::stable_partition(found.begin(), found.end(),
                        [](const Candidate& c) { return c.parent.healthy; });
  if (found.size() > kMostParentsTried) found.resize(kMostParentsTried);
  if (!is_content_id(name) && (!has_parents || options_->origin_fallback)) {
    found.emplace(std::find_if(found.begin(), found.end(),
                               [](const Candidate& c) { return !c.parent.healthy; }));
  }
  co_return found;
}

Task<ParentLinks::Attempt> Router::ask_parent(const Candidate& candidate, const Request& request) {
  const std::function<void()> on_fault = [pool = candidate.pool, name = candidate.parent.name] {
    pool->report_failure(name);
  };
  ParentLinks::Attempt attempt{
      Error{Fault::kUnavailable, "parent " + candidate.parent.name + " has no address"}, true};
  for (const HostPort& endpoint : candidate.parent.endpoints) {
    attempt = co_await links_.open(candidate.parent.name, endpoint, request, on_fault);
    if (attempt.answer || attempt.delivered) break;
  }
  if (!attempt.parent_at_fault) {
    candidate.pool->report_success(candidate.parent.name);
    if (!attempt.answer && attempt.answer.error().fault == Fault::kForbidden) {
      warn_now_and_then(attempt.answer.error().message);
    }
  } else {
    if (candidate.parent.healthy) log::warning("{}", attempt.answer.error().message);
    on_fault();
  }
  co_return attempt;
}

Task<Result<Answer>> Router::open(const Request& asked) {
  Request request = asked;
  request.headers.add("Via", options_->via);
  const auto ttl = settings_->ttl.override_for(request.name);
  if (ttl)
    request.demands.checked_within = std::min(request.demands.checked_within.value_or(*ttl), *ttl);
  const std::vector<Candidate> tries = co_await candidates(request.name);
  std::optional<Error> failure;
  for (const Candidate& candidate : tries) {
    ParentLinks::Attempt attempt{{}, false, true};
    if (candidate.pool) {
      attempt = co_await ask_parent(candidate, request);
    } else {
      attempt.answer = co_await origins_.open(request);
    }
    if (attempt.answer) {
      // An override may shorten what a parent grants, but a child never renews it.
      Binding& binding = attempt.answer->binding;
      if (ttl) binding.expires = std::min(binding.expires, binding.checked + *ttl);
      co_return std::move(attempt.answer);
    }
    const Error& error = attempt.answer.error();
    // These two mean that the parent did nothing, so that even a POST can be tried elsewhere.
    const bool declined =
        !request.body && (error.fault == Fault::kLoop || error.fault == Fault::kForbidden);
    if (error.fault == Fault::kChanged || error.fault == Fault::kInvalid ||
        (!request.is_read() && attempt.delivered && !declined)) {
      co_return error;
    }
    // An outage says more than the refusal of a fallback, and lets a stale copy be served.
    if (!failure || (error.fault != Fault::kForbidden && candidate.parent.healthy)) failure = error;
  }
  // A loop is this node's trouble. Its child should go round it too, but has not looped itself.
  if (failure && failure->fault == Fault::kLoop) failure->fault = Fault::kUnavailable;
  if (failure) co_return *failure;
  if (is_content_id(request.name) && options_->parents.empty())
    co_return Error{Fault::kNotFound, "no cache holds " + request.name};
  co_return Error{Fault::kUnavailable, "there is no parent to ask: " + parents_->problem()};
}

}  // namespace tiercache
