// Chooses where each request goes, and what to try when that fails.
#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "cachenode/core/upstream.h"
#include "cachenode/upstream/origin.h"
#include "cachenode/upstream/parent.h"
#include "cachenode/upstream/parent_pool.h"

namespace tiercache {

struct Route {
  enum class Via { kParent, kDirect, kOriginsCache };

  std::string pattern;  // a URL prefix, a domain with its subdomains, or "*"
  Via via = Via::kParent;
};

// The route with the longest pattern that matches; kParent if none does.
Route::Via route_for(const std::vector<Route>& routes, const std::string& name);

// Tries healthy parents in the resolver's order, then the origin, then parents that failed lately.
class Router final : public Upstream {
 public:
  struct Options {
    std::string via;  // this node's entry in a request's Via
    std::vector<std::string> parents;
    std::vector<Route> routes;
    bool origin_fallback = true;
    Millis parent_timeout{5000};
  };

  // One place to ask.
  struct Candidate {
    std::shared_ptr<resolver::Parents> pool;  // null for the origin
    resolver::Parent parent;
  };

  // Of `options`, only the timeout counts before configure().
  Router(const Options& options, const Live<OriginSettings>& settings,
         const Live<Credentials>& credentials, resolver::Resolver& resolver,
         Accounting& accounting);

  // Call from one thread at a time. Transfers in progress stay where they are.
  Status configure(Options options);

  Task<Result<Answer>> open(const Request& request) override;
  // Where a request for `name` would go, in order.
  Task<std::vector<Candidate>> candidates(const std::string& name);
  // The same for as long as the node runs, and empty while none are configured.
  const std::shared_ptr<ParentPool>& parents() const { return parents_; }

 private:
  Task<std::shared_ptr<resolver::Parents>> cache_published_by(std::string host);
  Task<ParentLinks::Attempt> ask_parent(const Candidate& candidate, const Request& request);

  Live<Options> options_;
  const Live<OriginSettings>& settings_;
  resolver::Resolver& resolver_;
  Origins origins_;
  ParentLinks links_;
  const std::shared_ptr<ParentPool> parents_;
  std::mutex mutex_;
  std::map<std::string, std::shared_ptr<resolver::Parents>> published_;  // by domain
};

}  // namespace tiercache
