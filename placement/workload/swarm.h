// A BitTorrent swarm, as the gateway of one ISP sees it.
#pragma once

#include <cstdint>
#include <memory>

#include "placement/trace/request.h"

namespace tiercache::workload {

enum class Bandwidth {
  kMixed,    // four classes, from 16 to 625 KB/s up
  kUniform,  // 100 KB/s up and 500 down
  kSlow,     // a fifth of that
};

// One seed and a flash crowd, whose members leave when they have finished. Peers ask for the block
// that is rarest among their neighbours; they rechoke every 10 s by tit for tat, and every 30 s
// unchoke one more neighbour at random.
struct SwarmSpec {
  uint64_t blocks = 1000;  // of kBlockSize
  uint64_t leechers = 139;
  uint64_t neighbours = 10;
  uint64_t unchokes = 1;  // beside the optimistic one
  uint64_t isps = 14;     // peers are dealt out to them in turn, the seed to the first
  uint64_t isp = 1;       // the one that is watched, from 1
  Bandwidth bandwidth = Bandwidth::kMixed;
  uint64_t seed = 1;
};

// Yields a kGet for each block that enters the ISP, and the events around its peers, which are
// numbered from 1. Every count must be at least 1. Caches do not affect the swarm.
std::unique_ptr<trace::Source> generate(const SwarmSpec& spec);

}  // namespace tiercache::workload
