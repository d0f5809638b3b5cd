// Follows a name's route through the tiers, by asking each parent to go on from there.
#pragma once

#include "cachenode/admin/node_view.h"
#include "cachenode/grpc/channels.h"
#include "cachenode/upstream/router.h"
#include "tiercache/v1/admin.pb.h"

namespace grpc {
class CompletionQueue;
}

namespace tiercache::admin {

// Thread-safe. It fetches no file, and all that it is given must outlive it.
class Tracer {
 public:
  Tracer(const NodeView& node, Router& router, const Live<Credentials>& towards_parents,
         grpc::CompletionQueue& outgoing)
      : node_(node), router_(router), channels_(towards_parents), outgoing_(outgoing) {}

  // Appends this node's step and those beyond it, within `wait`. Fails with kInvalid or kLoop.
  Task<Status> trace(const v1::TraceRequest& request, Millis wait, v1::TraceResponse& response);

 private:
  Task<Status> trace_through(const Router::Candidate& way, const v1::TraceRequest& request,
                             v1::TraceResponse& response);

  const NodeView& node_;
  Router& router_;
  Channels channels_;
  grpc::CompletionQueue& outgoing_;
};

}  // namespace tiercache::admin
