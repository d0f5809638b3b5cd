#include "placement/place/model/routes.h"

#include <algorithm>
#include <atomic>
#include <future>
#include <limits>
#include <queue>
#include <tuple>
#include <utility>

#include "common/cpus.h"
#include "common/units.h"

namespace tiercache::place {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();
// Weights of 0.1 and 0.2 are as long as one of 0.3.
constexpr double kSameLength = 1 + 1e-12;
constexpr size_t kMaxHops = 3 * kGiB / sizeof(Hop);

void keep_largest(std::vector<Flow>& flows) {
  const size_t kept = std::min(flows.size(), Unreachable::kListed);
  std::partial_sort(flows.begin(), flows.begin() + static_cast<ptrdiff_t>(kept), flows.end(),
                    [](const Flow& a, const Flow& b) {
                      return std::tie(b.bytes, a.source, a.destination) <
                             std::tie(a.bytes, b.source, b.destination);
                    });
  flows.resize(kept);
}

// Adds the routes of the bytes that each node sends to `destination`.
void add_funnel(const Router& router, NodeId destination, std::vector<double> bytes,
                Routes& routes) {
  routes.local_bytes += std::exchange(bytes[destination], 0);
  if (std::all_of(bytes.begin(), bytes.end(), [](double sent) { return sent == 0; })) return;
  Funnel funnel = router.toward(destination);
  for (auto hop = funnel.hops.rbegin(); hop != funnel.hops.rend(); ++hop) {
    hop->bytes = bytes[hop->from] * hop->share;
    bytes[hop->to] += hop->bytes;
  }
  for (const Hop& hop : funnel.hops) bytes[hop.from] = 0;
  Unreachable& lost = routes.unreachable;
  for (size_t source = 0; source < bytes.size(); ++source) {
    if (bytes[source] == 0 || source == destination) continue;
    ++lost.flows;
    lost.bytes += bytes[source];
    lost.largest.push_back({static_cast<NodeId>(source), destination, bytes[source]});
  }
  keep_largest(lost.largest);
  std::erase_if(funnel.hops, [](const Hop& hop) { return hop.bytes == 0; });
  funnel.hops.shrink_to_fit();
  routes.hop_count += funnel.hops.size();
  if (!funnel.hops.empty()) routes.funnels.push_back(std::move(funnel));
}

}  // namespace

Funnel Router::toward(NodeId destination) const {
  Funnel funnel{destination, {}};
  funnel.hops.reserve(2 * topology_.size());
  std::vector<double> distance(topology_.size(), kInfinity);
  // Path counts grow exponentially, and pass a double's range in a large grid. 0 until settled.
  std::vector<long double> paths(topology_.size());
  using Entry = std::pair<double, NodeId>;
  std::priority_queue<Entry, std::vector<Entry>, std::greater<>> queue;
  queue.emplace(distance[destination] = 0, destination);
  while (!queue.empty()) {
    const NodeId at = queue.top().second;
    queue.pop();
    if (paths[at] > 0) continue;
    const size_t first = funnel.hops.size();
    long double count = at == destination ? 1 : 0;
    for (const Link& link : topology_.links_from(at)) {
      if (distance[link.to] + link.weight <= distance[at] * kSameLength && paths[link.to] > 0) {
        funnel.hops.push_back({at, link.to, static_cast<uint32_t>(topology_.index_of(link))});
        count += paths[link.to];
      }
    }
    paths[at] = count;
    for (Hop& hop : std::span(funnel.hops).subspan(first)) {
      hop.share = static_cast<double>(paths[hop.to] / count);
    }
    for (const Link& back : reversed_.links_from(at)) {
      if (distance[at] + back.weight < distance[back.to]) {
        queue.emplace(distance[back.to] = distance[at] + back.weight, back.to);
      }
    }
  }
  return funnel;
}

std::vector<double> Router::costs_to(NodeId destination) const {
  std::vector<double> costs(topology_.size(), kInfinity);
  costs[destination] = 0;
  for (const Hop& hop : toward(destination).hops) {
    if (costs[hop.from] == kInfinity) costs[hop.from] = 0;
    costs[hop.from] += hop.share * (topology_.links()[hop.link].cost + costs[hop.to]);
  }
  return costs;
}

Result<Routes> route(const Topology& topology, const Demand& demand) {
  const Router router(topology);
  std::vector<Routes> lanes(kLanes);
  std::atomic<bool> too_large = false;
  run_lanes(topology.size() * topology.links().size(), [&](size_t lane) {
    constexpr size_t kSample = 64;
    size_t done = 0;
    for (size_t node = lane; node < topology.size() && !too_large; node += kLanes) {
      const auto destination = static_cast<NodeId>(node);
      add_funnel(router, destination, demand.toward(destination), lanes[lane]);
      // Judging by a sample refuses a hopeless input before it has filled the memory.
      const size_t hops = lanes[lane].hop_count;
      if (hops > kMaxHops / kLanes ||
          (++done >= kSample && hops / done * topology.size() > 2 * kMaxHops)) {
        too_large = true;
      }
    }
  });
  if (too_large) {
    return invalid(
        "the routes would take more than the limit of 3 GiB; merge nodes, or give demand for fewer "
        "destinations");
  }
  Routes all;
  for (Routes& lane : lanes) {
    std::move(lane.funnels.begin(), lane.funnels.end(), std::back_inserter(all.funnels));
    all.hop_count += lane.hop_count;
    all.local_bytes += lane.local_bytes;
    all.unreachable.flows += lane.unreachable.flows;
    all.unreachable.bytes += lane.unreachable.bytes;
    for (const Flow& flow : lane.unreachable.largest) all.unreachable.largest.push_back(flow);
  }
  keep_largest(all.unreachable.largest);
  return all;
}

void run_lanes(size_t steps, const std::function<void(size_t lane)>& work) {
  constexpr size_t kStepsWorthAThread = 200'000;
  std::atomic<size_t> next = 0;
  const auto drain = [&] {
    for (size_t lane = next++; lane < kLanes; lane = next++) work(lane);
  };
  std::vector<std::future<void>> threads;
  if (steps > kStepsWorthAThread) {
    const size_t count = std::min<size_t>(usable_cpus(), kLanes);
    while (threads.size() + 1 < count) threads.push_back(std::async(std::launch::async, drain));
  }
  drain();
  for (std::future<void>& thread : threads) thread.get();  // passes on std::bad_alloc
}

}  // namespace tiercache::place
