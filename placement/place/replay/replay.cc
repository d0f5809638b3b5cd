#include "placement/place/replay/replay.h"

#include <algorithm>
#include <array>

#include "common/units.h"
#include "placement/simulate/cache.h"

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

// One replay.
class Replayer::Run {
 public:
  Run(const Replayer& replayer, std::vector<SizedCache> caches)
      : replayer_(replayer),
        outcome_{std::move(caches)},
        site_at_(replayer.topology_.size(), kNone) {
    for (const SizedCache& cache : outcome_.caches) {
      site_at_[cache.node] = sites_.size();
      sites_.push_back({make_cache(cache.capacity), {}, {}});
    }
  }

  // Shows what reaches a site to caches of other sizes as well, which serve nobody.
  void try_sizes(size_t site) {
    const auto capacity = static_cast<double>(outcome_.caches[site].capacity);
    for (const double size : kTrialSizes) {
      sites_[site].trials.push_back(make_cache(static_cast<uint64_t>(size * capacity)));
    }
  }
  const Curve& curve(size_t site) const { return sites_[site].curve; }

  Outcome play(bool only_at_destination) {
    for (size_t index = 0; index < replayer_.journeys_.size(); ++index) {
      const std::span<const uint32_t> path = replayer_.journeys_.path(index);
      const trace::Request& request = replayer_.journeys_.download(index).request;
      const double counts = index >= replayer_.first_counted_ ? 1 : 0;
      // From the source to the node that the request has come to.
      Traffic upstream{static_cast<double>(path.size()), 0};
      for (const uint32_t link : path) upstream.cost += replayer_.topology_.links()[link].cost;
      outcome_.total.add(upstream, counts * static_cast<double>(request.sent));
      wanted_.assign(1, request);
      for (auto at = path.rbegin(); at != path.rend() && !wanted_.empty(); ++at) {
        const Link& link = replayer_.topology_.links()[*at];
        if (site_at_[link.to] != kNone) ask(site_at_[link.to], upstream, counts);
        if (only_at_destination) break;
        upstream.add({1, link.cost}, -1);
      }
    }
    for (const SizedCache& cache : outcome_.caches) outcome_.saved.add(cache.saved);
    return outcome_;
  }

 private:
  static constexpr size_t kNone = SIZE_MAX;

  struct Site {
    simulate::Cache cache;
    std::vector<simulate::Cache> trials;
    Curve curve;
  };

  simulate::Cache make_cache(uint64_t capacity) const {
    capacity = std::max<uint64_t>(capacity, 1);
    return {capacity, *policy::make(replayer_.policy_, {.capacity = capacity})};
  }

  // Leaves in `wanted_` what the site misses.
  void ask(size_t index, const Traffic& upstream, double counts) {
    Site& site = sites_[index];
    SizedCache& tally = outcome_.caches[index];
    missed_.clear();
    for (const trace::Request& request : wanted_) {
      const double hit = counts * static_cast<double>(site.cache.serve(request, &missed_));
      tally.bytes += counts * static_cast<double>(request.sent);
      tally.hit_bytes += hit;
      tally.saved.add(upstream, hit);
      for (size_t size = 0; size < site.trials.size(); ++size) {
        site.curve[size] +=
            counts * upstream.cost * static_cast<double>(site.trials[size].serve(request));
      }
    }
    wanted_.swap(missed_);
  }

  const Replayer& replayer_;
  Outcome outcome_;
  std::vector<size_t> site_at_;
  std::vector<Site> sites_;
  std::vector<trace::Request> wanted_;
  std::vector<trace::Request> missed_;
};

Outcome Replayer::in_core(std::vector<SizedCache> caches) const {
  return Run(*this, std::move(caches)).play(/*only_at_destination=*/false);
}

Outcome Replayer::at_edges(const Sites& edges, uint64_t capacity) const {
  std::vector<SizedCache> caches;
  for (const NodeId edge : edges) caches.push_back({edge, capacity});
  return Run(*this, std::move(caches)).play(/*only_at_destination=*/true);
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
  Run trial(*this, sized(caches, open, std::vector<double>(open.size(), 1), disk));
  for (const size_t site : open) trial.try_sizes(site);
  const Outcome even = trial.play(/*only_at_destination=*/false);
  std::vector<Curve> curves;
  for (const size_t site : open) curves.push_back(trial.curve(site));

  // The curves are coarse, and do not know how one site's size changes what reaches the next. So
  // replay what they suggest, and the split halfway to it, and keep what really does best.
  Split split{even, even};
  std::vector<double> sizes = allot(curves, static_cast<double>(open.size()));
  for (int attempt = 0; attempt < 2; ++attempt) {
    Outcome outcome = in_core(sized(caches, open, sizes, disk));
    if (outcome.saved.cost > split.best.saved.cost) split.best = std::move(outcome);
    for (double& size : sizes) size = (size + 1) / 2;
  }
  return split;
}

}  // namespace tiercache::place
