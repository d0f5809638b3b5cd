// The Link calls between this node and its neighbours.
#pragma once

#include <set>

#include "cachenode/admin/service.h"
#include "cachenode/admin/tree.h"
#include "cachenode/grpc/completion.h"
#include "tiercache/v1/admin.grpc.pb.h"

namespace tiercache::admin {

// Made on any thread, and then used on the tree's loop. It must outlive that loop's work.
class Links {
 public:
  Links(Tree& tree, const NodeView& node, const Access& access, grpc::CompletionQueue& outgoing)
      : tree_(tree), node_(node), access_(access), outgoing_(outgoing) {}

  // These run until stop().
  Task<void> keep_to_parents();
  Task<void> accept_children(v1::Admin::AsyncService& service, grpc::ServerCompletionQueue& queue);

  // Whether every parent has told its purges, or could not be reached. Any thread may ask.
  bool settled() const { return settled_; }
  void stop();

 private:
  Task<void> keep_to(NeighbourPtr parent);
  Task<Error> call(NeighbourPtr parent, HostPort endpoint);
  // Carries messages both ways until the link breaks, falls silent, or is no longer `wanted`.
  // Returns why it has ended, unless the other end has ended it.
  template <typename Stream, typename Context>
  Task<std::string> carry(NeighbourPtr neighbour, Stream& stream, Context& context,
                          std::function<bool()> wanted);
  std::optional<resolver::Parent> find_parent(const std::string& name) const;

  Tree& tree_;
  const NodeView& node_;
  const Access& access_;
  grpc::CompletionQueue& outgoing_;
  std::set<std::string> kept_;  // the parents that keep_to() runs for
  size_t children_ = 0;
  bool stopped_ = false;
  std::atomic<bool> settled_{false};
};

}  // namespace tiercache::admin
