// Fetches from one parent over gRPC.
#pragma once

#include <functional>
#include <memory>

#include "cachenode/core/accounting.h"
#include "cachenode/core/upstream.h"
#include "common/address.h"
#include "common/live.h"
#include "proto/credentials.h"

namespace tiercache {

// Keeps a channel to each parent. Thread-safe.
class ParentLinks {
 public:
  struct Attempt {
    Result<Answer> answer;
    bool parent_at_fault = false;  // rather than something further upstream
    bool delivered = false;        // the parent may have acted on the request
  };

  // A parent that sends nothing, not even a heartbeat, for `stall_timeout` has failed. One that
  // sends only heartbeats for `progress_timeout` is given up as well.
  ParentLinks(const Live<Credentials>& credentials, Accounting& accounting, Millis stall_timeout,
              Millis progress_timeout);
  ~ParentLinks();

  // `on_fault` is called if the parent fails later, in the middle of the body. `name` is what its
  // certificate must be for.
  Task<Attempt> open(const std::string& name, const HostPort& endpoint, const Request& request,
                     std::function<void()> on_fault);

 private:
  class Call;
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace tiercache
