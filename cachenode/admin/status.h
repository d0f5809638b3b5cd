// What a node tells of itself.
#pragma once

#include <chrono>
#include <vector>

#include "cachenode/admin/tree.h"

namespace tiercache::admin {

// Made on any thread, and then used on the tree's loop.
class Observer {
 public:
  Observer(const NodeView& node, Tree& tree) : node_(node), tree_(tree) {}

  // Runs for ever.
  Task<void> keep_history();
  Task<v1::NodeStatus> status(bool with_history);

 private:
  void add_neighbours(v1::NodeStatus& status) const;

  const NodeView& node_;
  Tree& tree_;
  const std::chrono::steady_clock::time_point started_ = std::chrono::steady_clock::now();
  std::vector<v1::NodeStatus::Series> history_;
};

}  // namespace tiercache::admin
