// The parts of a node that administration looks at and acts on.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "cachenode/core/cache.h"
#include "resolver/parents.h"

namespace tiercache::v1 {
class NodeStatus;
}

namespace tiercache::admin {

// One series of a part that keeps its own counts.
struct Sample {
  std::string name;  // without "tiercache_"; a counter's ends in "_total"
  std::string help;
  double value = 0;
  std::vector<std::pair<std::string, std::string>> labels;
};

struct NodeView {
  Cache& cache;
  const store::Store& store;
  std::shared_ptr<resolver::Parents> parents;
  std::vector<std::function<std::vector<Sample>()>> more_samples;  // thread-safe
  // Tells how many torrents with that name or prefix were held.
  std::function<Task<size_t>(std::string name, bool is_prefix)> purge_torrents;
  std::function<void(v1::NodeStatus&)> describe_p2p;  // thread-safe
};

}  // namespace tiercache::admin
