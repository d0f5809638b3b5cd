// Decides where a request goes: to which caches, in what order, or to the origin.
#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "client/node_source.h"
#include "client/origin_source.h"
#include "resolver/parents.h"

namespace tiercache::client {

// How one use of a source ended.
struct Outcome {
  Status status;
  bool final = false;         // no other source can do better
  bool source_broke = false;  // beyond what Source::broke() knows
};

// Thread-safe.
class Router {
 public:
  using Use = std::function<Outcome(Source&)>;

  // `options` must outlive it.
  static Result<std::unique_ptr<Router>> create(const Options& options);
  Router(const Options& options, Credentials credentials)
      : options_(options), nodes_(options.timeout, std::move(credentials)) {}

  // Gives `use` each source for `name` at most once, until one succeeds or fails finally. Without a
  // name, only caches will do.
  Outcome run(const Name* name, const Use& use);

  // For calls of other services. The caches that run() would try for `key`, best first; localhost
  // only if none is named or published.
  Result<std::vector<resolver::Parent>> caches_for(std::string_view key);
  Result<std::shared_ptr<grpc::Channel>> connect(const resolver::Parent& cache);

 private:
  struct Round;

  void try_caches(resolver::Parents& caches, Round& round);
  Outcome try_origin(Round& round);
  std::shared_ptr<resolver::Parents> watch(const std::string& address);
  Result<std::vector<std::string>> look_up(const std::string& host, Millis timeout);
  bool is_on_own_network(const Name& name);
  void warn(const std::string& message) const;

  const Options& options_;
  std::unique_ptr<resolver::Resolver> resolver_;
  OriginSettings origin_settings_;
  NodePool nodes_;

  std::mutex mutex_;
  std::map<std::string, std::shared_ptr<resolver::Parents>> watched_;
};

// Whether trying again, or elsewhere, may help.
bool is_transient(Fault fault);

}  // namespace tiercache::client
