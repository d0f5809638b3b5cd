#include "placement/place/output/layout.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "placement/workload/dice.h"

namespace tiercache::place {
namespace {

constexpr int kUnreached = -1;

std::vector<int> hops_from(Sites queue, const std::vector<Sites>& neighbours) {
  std::vector<int> hops(neighbours.size(), kUnreached);
  for (const NodeId start : queue) hops[start] = 0;
  for (size_t i = 0; i < queue.size(); ++i) {
    for (const NodeId next : neighbours[queue[i]]) {
      if (hops[next] != kUnreached) continue;
      hops[next] = hops[queue[i]] + 1;
      queue.push_back(next);
    }
  }
  return hops;
}

// Longitude and latitude get an equirectangular projection, which is cut at the widest stretch of
// longitude with no node, so that a network across the Pacific stays in one piece.
void project(const Sites& placed, std::vector<Point>& points) {
  std::vector<double> longitudes;
  double latitude = 0;
  bool on_earth = true;
  for (const NodeId node : placed) {
    on_earth = on_earth && std::abs(points[node].x) <= 180 && std::abs(points[node].y) <= 90;
    longitudes.push_back(points[node].x);
    latitude += points[node].y / static_cast<double>(placed.size());
  }
  std::sort(longitudes.begin(), longitudes.end());
  double west = longitudes.front();
  double widest = west + 360 - longitudes.back();
  for (size_t i = 1; i < longitudes.size(); ++i) {
    if (longitudes[i] - longitudes[i - 1] <= widest) continue;
    widest = longitudes[i] - longitudes[i - 1];
    west = longitudes[i];
  }
  const double squeeze = std::max(std::cos(latitude * std::numbers::pi / 180), 0.3);
  for (const NodeId node : placed) {
    Point& point = points[node];
    if (on_earth) point.x = (point.x < west ? point.x + 360 : point.x) * squeeze;
    point.y = -point.y;
  }
}

std::vector<Point> by_coordinates(const Topology& topology, const Sites& placed) {
  std::vector<Point> points(topology.size());
  for (const NodeId node : placed) points[node] = *topology.node(node).position;
  project(placed, points);
  Point low = points[placed.front()];
  Point high = low;
  for (const NodeId node : placed) {
    low = {std::min(low.x, points[node].x), std::min(low.y, points[node].y)};
    high = {std::max(high.x, points[node].x), std::max(high.y, points[node].y)};
  }
  const double nudge = std::max({high.x - low.x, high.y - low.y, 1e-6}) / 60;

  const std::vector<Sites> neighbours = topology.neighbours();
  const std::vector<int> hops = hops_from(placed, neighbours);
  constexpr int kRounds = 200;
  for (int round = 0; round < kRounds; ++round) {
    for (size_t node = 0; node < points.size(); ++node) {
      if (hops[node] <= 0) continue;
      Point sum;
      for (const NodeId other : neighbours[node])
        sum = {sum.x + points[other].x, sum.y + points[other].y};
      const auto count = static_cast<double>(neighbours[node].size());
      points[node] = round == 0 ? low : Point{sum.x / count, sum.y / count};
    }
  }
  int strays = 0;  // joined to nothing that has a position: these go in rows below the map
  for (size_t node = 0; node < points.size(); ++node) {
    const auto angle = static_cast<double>(node);
    if (hops[node] == kUnreached) {
      const int row = strays / 60;
      points[node] = {low.x + nudge * (strays++ % 60), high.y + nudge * (3 + row)};
    } else if (hops[node] > 0 && neighbours[node].size() == 1) {
      points[node] = {points[node].x + nudge * std::cos(angle),
                      points[node].y + nudge * std::sin(angle)};
    }
  }
  return points;
}

struct Spring {
  NodeId moved;
  NodeId anchor;
  double length;
};

// Each node is tied to its neighbours, and to a few nodes far apart that stand for all the others.
std::vector<Spring> springs_of(const std::vector<Sites>& neighbours) {
  constexpr size_t kPivots = 100;
  const size_t count = neighbours.size();
  const double apart = std::sqrt(static_cast<double>(count));  // for unconnected nodes
  std::vector<Spring> springs;
  std::vector<double> to_nearest_pivot(count, INFINITY);
  for (size_t pivots = 0; pivots < std::min(count, kPivots); ++pivots) {
    const auto pivot =
        static_cast<NodeId>(std::max_element(to_nearest_pivot.begin(), to_nearest_pivot.end()) -
                            to_nearest_pivot.begin());
    const std::vector<int> hops = hops_from({pivot}, neighbours);
    for (size_t node = 0; node < count; ++node) {
      const double length = hops[node] == kUnreached ? apart : hops[node];
      to_nearest_pivot[node] = std::min(to_nearest_pivot[node], length);
      if (length > 1) springs.push_back({static_cast<NodeId>(node), pivot, length});
    }
  }
  for (size_t node = 0; node < count; ++node) {
    for (const NodeId other : neighbours[node])
      springs.push_back({static_cast<NodeId>(node), other, 1});
  }
  return springs;
}

// Turns the points so that they lie wider than tall.
void lay_flat(std::vector<Point>& points) {
  const auto count = static_cast<double>(points.size());
  Point mean;
  for (const Point& point : points) mean = {mean.x + point.x / count, mean.y + point.y / count};
  double cross = 0;
  double excess = 0;
  for (Point& point : points) {
    point = {point.x - mean.x, point.y - mean.y};
    cross += 2 * point.x * point.y;
    excess += point.x * point.x - point.y * point.y;
  }
  const double angle = -std::atan2(cross, excess) / 2;
  for (Point& point : points) {
    point = {point.x * std::cos(angle) - point.y * std::sin(angle),
             point.x * std::sin(angle) + point.y * std::cos(angle)};
  }
}

// Minimises stress by stochastic gradient descent.
std::vector<Point> by_hops(const Topology& topology) {
  workload::Dice dice(1);
  std::vector<Point> points(topology.size());
  for (Point& point : points) point = {dice.uniform(), dice.uniform()};
  std::vector<Spring> springs = springs_of(topology.neighbours());
  double longest = 1;
  for (const Spring& spring : springs) longest = std::max(longest, spring.length);
  constexpr int kRounds = 40;
  for (int round = 0; round < kRounds; ++round) {
    const double step = 0.02 * std::pow(50 * longest * longest, 1 - round / (kRounds - 1.0));
    dice.shuffle(springs);
    for (const Spring& spring : springs) {
      Point& point = points[spring.moved];
      const Point away{point.x - points[spring.anchor].x, point.y - points[spring.anchor].y};
      const double distance = std::max(std::hypot(away.x, away.y), 1e-9);
      const double pull = std::min(step / (spring.length * spring.length), 1.0) *
                          (distance - spring.length) / distance / 2;
      point = {point.x - pull * away.x, point.y - pull * away.y};
    }
  }
  lay_flat(points);
  return points;
}

}  // namespace

std::vector<Point> lay_out(const Topology& topology) {
  Sites placed;
  bool spread = false;
  for (size_t node = 0; node < topology.size(); ++node) {
    const auto& position = topology.node(static_cast<NodeId>(node)).position;
    if (!position) continue;
    placed.push_back(static_cast<NodeId>(node));
    const Point& first = *topology.node(placed.front()).position;
    spread = spread || position->x != first.x || position->y != first.y;
  }
  return spread && 3 * placed.size() >= topology.size() ? by_coordinates(topology, placed)
                                                        : by_hops(topology);
}

}  // namespace tiercache::place
