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
#include "resolver/parents.h"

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

  static Result<std::unique_ptr<Router>> create(Options options, const OriginSettings& settings,
                                                resolver::Resolver& resolver,
                                                Accounting& accounting);

  Task<Result<Answer>> open(const Request& request) override;
  // Null if none are configured.
  const std::shared_ptr<resolver::Parents>& parents() const { return parents_; }

 private:
  struct Candidate {
    std::shared_ptr<resolver::Parents> pool;  // null for the origin
    resolver::Parent parent;
  };

  Router(Options options, const OriginSettings& settings, resolver::Resolver& resolver,
         Accounting& accounting);

  Task<std::vector<Candidate>> candidates(const std::string& name);
  Task<std::shared_ptr<resolver::Parents>> cache_published_by(std::string host);
  Task<ParentLinks::Attempt> ask_parent(const Candidate& candidate, const Request& request);

  const Options options_;
  const OriginSettings& settings_;
  resolver::Resolver& resolver_;
  Origins origins_;
  ParentLinks links_;
  std::shared_ptr<resolver::Parents> parents_;
  std::mutex mutex_;
  std::map<std::string, std::shared_ptr<resolver::Parents>> published_;  // by domain
};

}  // namespace tiercache
