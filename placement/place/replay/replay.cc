#include "placement/place/replay/replay.h"

#include <algorithm>
#include <array>
#include <numeric>

#include "common/units.h"

namespace tiercache::place {
namespace {

// The sizes at which each site is tried, in even shares of the disk.
constexpr std::array kTrialSizes{0.25, 0.5, 1.0, 2.0, 4.0};
using Curve = std::array<double, kTrialSizes.size()>;  // the saving at each

// Hands out `shares` even shares along the steepest parts of the sites' curves. Every site gets at
// least the smallest size, since the plan puts a cache there.
std::vector<double> allot(const std::vector<Curve>& curves, double shares) {
  std::vector<size_t> step(curves.size());
  std::vector<double> sizes(curves.size(), kTrialSizes[0]);
  for (double left = shares - kTrialSizes[0] * static_cast<double>(curves.size()); left > 0;) {
    double steepest = -1;
    size_t best_site = 0;
    size_t best_step = 0;
    for (size_t site = 0; site < curves.size(); ++site) {
      for (size_t next = step[site] + 1; next < kTrialSizes.size(); ++next) {
        const double slope = std::max(curves[site][next] - curves[site][step[site]], 0.0) /
                             (kTrialSizes[next] - kTrialSizes[step[site]]);
        if (slope <= steepest) continue;
        steepest = slope;
        best_site = site;
        best_step = next;
      }
    }
    const double more = std::min(kTrialSizes[best_step] - sizes[best_site], left);
    sizes[best_site] += more;
    step[best_site] = best_step;
    left -= more;
  }
  return sizes;
}

// Shares `disk` among the `open` caches in proportion to `weights`, to the last byte.
std::vector<SizedCache> sized(std::vector<SizedCache> caches, const std::vector<size_t>& open,
                              const std::vector<double>& weights, uint64_t disk) {
  const uint64_t grain = disk / open.size() >= kGiB ? 1'000'000 : 1;
  double weight_left = 0;
  for (const double weight : weights) weight_left += weight;
  for (size_t i = 0; i < open.size(); ++i) {
    const double share = static_cast<double>(disk) * weights[i] / weight_left;
    const uint64_t bytes =
        i + 1 == open.size() ? disk : static_cast<uint64_t>(share) / grain * grain;
    caches[open[i]].capacity = bytes;
    disk -= bytes;
    weight_left -= weights[i];
  }
  return caches;
}

}  // namespace

// A request as one cache sees it.
struct Replayer::Visit {
  trace::Request request;
  double worth = 0;  // the cost that a byte saves if it hits; 0 in the warm-up
};

simulate::Cache Replayer::make_cache(uint64_t capacity) const {
  capacity = std::max<uint64_t>(capacity, 1);
  return {capacity, *policy::make(policy_, {.capacity = capacity})};
}

Traffic Replayer::length_of(size_t journey) const {
  Traffic length;
  for (const uint32_t link : journeys_.path(journey)) length.add({1, topology_.links()[link].cost});
  return length;
}

Outcome Replayer::play(std::vector<SizedCache> sites, std::vector<Visits>* seen) const {
  constexpr size_t kNone = SIZE_MAX;
  std::vector<size_t> site_at(topology_.size(), kNone);
  std::vector<simulate::Cache> caches;
  for (const SizedCache& site : sites) {
    site_at[site.node] = caches.size();
    caches.push_back(make_cache(site.capacity));
  }
  Outcome outcome{std::move(sites)};
  std::vector<trace::Request> wanted;
  std::vector<trace::Request> missed;
  for (size_t index = 0; index < journeys_.size(); ++index) {
    const double counts = index >= first_counted_ ? 1 : 0;
    Traffic upstream = length_of(index);  // from the source to where the request has come
    wanted.assign(1, journeys_.download(index).request);
    outcome.total.add(upstream, counts * static_cast<double>(wanted[0].sent));
    const std::span<const uint32_t> path = journeys_.path(index);
    for (auto at = path.rbegin(); at != path.rend() && !wanted.empty(); ++at) {
      const Link& link = topology_.links()[*at];
      if (const size_t site = site_at[link.to]; site != kNone) {
        missed.clear();
        for (const trace::Request& request : wanted) {
          const double hit = counts * static_cast<double>(caches[site].serve(request, &missed));
          outcome.caches[site].bytes += counts * static_cast<double>(request.sent);
          outcome.caches[site].hit_bytes += hit;
          outcome.caches[site].saved.add(upstream, hit);
          if (seen != nullptr) (*seen)[site].push_back({request, counts * upstream.cost});
        }
        wanted.swap(missed);
      }
      upstream.add({1, link.cost}, -1);
    }
  }
  for (const SizedCache& cache : outcome.caches) outcome.saved.add(cache.saved);
  return outcome;
}

std::vector<double> Replayer::play_alone(const std::vector<Trial>& trials) const {
  std::vector<double> saved(trials.size());
  run_lanes(SIZE_MAX, [&](size_t lane) {
    for (size_t index = lane; index < trials.size(); index += kLanes) {
      simulate::Cache cache = make_cache(trials[index].capacity);
      for (const Visit& visit : *trials[index].visits) {
        saved[index] += visit.worth * static_cast<double>(cache.serve(visit.request));
      }
    }
  });
  return saved;
}

double Replayer::share_saved_at_edges(uint64_t capacity) const {
  std::vector<Visits> seen(topology_.size());
  double total = 0;
  for (size_t index = 0; index < journeys_.size(); ++index) {
    if (journeys_.path(index).empty()) continue;
    const Download& download = journeys_.download(index);
    const double worth = index >= first_counted_ ? length_of(index).cost : 0;
    seen[download.destination].push_back({download.request, worth});
    total += worth * static_cast<double>(download.request.sent);
  }
  std::vector<Trial> trials;
  for (const Visits& visits : seen) {
    if (!visits.empty()) trials.push_back({&visits, capacity});
  }
  const std::vector<double> saved = play_alone(trials);
  return ratio(std::accumulate(saved.begin(), saved.end(), 0.0), total);
}

double Replayer::warm_up_bytes() const {
  double bytes = 0;
  for (size_t index = 0; index < first_counted_; ++index) {
    bytes += static_cast<double>(journeys_.download(index).request.sent);
  }
  return bytes;
}

Replayer::Split Replayer::split(const std::vector<SizedCache>& caches, uint64_t disk) const {
  std::vector<size_t> open;
  for (size_t site = 0; site < caches.size(); ++site) {
    if (caches[site].capacity == 0) open.push_back(site);
  }
  if (open.size() < 2) {
    const Outcome only = in_core(open.empty() ? caches : sized(caches, open, {1}, disk));
    return {only, only};
  }
  std::vector<Visits> seen(caches.size());
  const Outcome even = play(sized(caches, open, std::vector<double>(open.size(), 1), disk), &seen);
  std::vector<Trial> trials;
  for (const size_t site : open) {
    const auto share = static_cast<double>(even.caches[site].capacity);
    for (const double size : kTrialSizes)
      trials.push_back({&seen[site], static_cast<uint64_t>(size * share)});
  }
  const std::vector<double> saved = play_alone(trials);
  std::vector<Curve> curves(open.size());
  for (size_t i = 0; i < saved.size(); ++i)
    curves[i / kTrialSizes.size()][i % kTrialSizes.size()] = saved[i];

  // The curves are coarse, and do not know how one site's size changes what reaches the next. So
  // replay what they suggest, and the split halfway to it, and keep what really does best.
  const std::vector<double> suggested = allot(curves, static_cast<double>(open.size()));
  std::array<Outcome, 2> tried;
  run_lanes(SIZE_MAX, [&](size_t lane) {
    if (lane >= tried.size()) return;
    std::vector<double> sizes = suggested;
    for (double& size : sizes) size = lane == 0 ? size : (size + 1) / 2;
    tried[lane] = in_core(sized(caches, open, sizes, disk));
  });
  Split split{even, even};
  for (const Outcome& outcome : tried) {
    if (outcome.saved.cost > split.best.saved.cost) split.best = outcome;
  }
  return split;
}

}  // namespace tiercache::place
