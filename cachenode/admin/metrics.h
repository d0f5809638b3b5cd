// The node's metrics, each declared once with its meaning.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "cachenode/core/cache.h"
#include "resolver/parents.h"

namespace tiercache::admin {

// One series of a part that keeps its own counts.
struct Sample {
  std::string name;  // without "tiercache_"; a counter's ends in "_total"
  std::string help;
  double value = 0;
  std::vector<std::pair<std::string, std::string>> labels;
};

// What the admin port shows.
struct NodeView {
  const Cache& cache;
  const store::Store& store;
  std::shared_ptr<resolver::Parents> parents;
  std::vector<std::function<std::vector<Sample>()>> more_samples;  // thread-safe
  // Whether anything of the torrent with that infohash was held.
  std::function<Task<Result<bool>>(std::string infohash)> purge_torrent;
};

// In Prometheus's text format.
std::string render_metrics(const NodeView& node);

}  // namespace tiercache::admin
