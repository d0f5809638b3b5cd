// The path of one request through the core, from its name to a reply.
#pragma once

#include <memory>

#include "cachenode/core/cache.h"
#include "cachenode/core/names.h"

namespace tiercache {

struct Core;

// Used once, by one coroutine.
class Lookup {
 public:
  Lookup(Core& core, std::shared_ptr<const Request> request);

  // For a request that has already lost one version. A request for a gap could lose another,
  // whereas one request for everything that is wanted cannot.
  void avoid_gap_requests() { avoid_gaps_ = true; }

  Task<Result<Reply>> run();

 private:
  enum class Step {
    kServe,            // the binding is good
    kServeAndRefresh,  // it has expired, but may be served while it is revalidated
    kRevalidate,       // ask upstream whether it still holds
    kFetch,            // ask upstream for the object
  };

  Step judge(const Variant& variant, bool first_look);
  Step judge_freshness(const Binding& binding);
  Time confirm_since() const;
  bool wants_body(const Binding& binding) const;
  ByteRange wanted(const Variant& variant) const;
  bool can_serve_stale(const Variant& variant) const;

  // Each of these fails with kChanged if the request should start again.
  Task<Result<Reply>> take_step(bool first_look);
  Task<Result<Reply>> serve(Variant variant);
  Task<Result<Reply>> consult_upstream(Variant held, bool conditional, bool leading);
  Result<Reply> serve_answer(Answer& answer, const Variant& held, uint64_t generation);

  Task<Result<Reply>> forward();
  Request question(const Variant& held, bool conditional) const;
  Reply reply_with(const Variant& variant, bool stored, std::unique_ptr<Follower> follower);
  Reply stale_reply(const Variant& variant);
  Reply pass_through(Answer& answer);
  void note(Answer& answer);
  static Task<void> refresh(Core& core, std::shared_ptr<const Request> request, NameRef entry,
                            Variant held);

  Core& core_;
  const std::shared_ptr<const Request> request_;
  NameRef entry_;
  bool avoid_gaps_ = false;
  unsigned waits_ = 0;
  bool tried_again_ = false;  // after the failure of an attempt that began before this request
  bool must_fetch_ = false;
  Reply reply_;  // gathers what is learnt on the way
};

}  // namespace tiercache
