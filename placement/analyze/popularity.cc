#include "placement/analyze/popularity.h"

#include <algorithm>
#include <cmath>

namespace tiercache::analyze {
namespace {

struct Point {
  double rank;
  double log_count;
};

// Least squares in logarithms, for a given plateau.
Popularity fit_skew(const std::vector<Point>& points, double plateau) {
  const auto count = static_cast<double>(points.size());
  double mean_x = 0;
  double mean_y = 0;
  for (const Point& point : points) {
    mean_x += std::log(point.rank + plateau) / count;
    mean_y += point.log_count / count;
  }
  double xx = 0;
  double xy = 0;
  double yy = 0;
  for (const Point& point : points) {
    const double x = std::log(point.rank + plateau) - mean_x;
    const double y = point.log_count - mean_y;
    xx += x * x;
    xy += x * y;
    yy += y * y;
  }
  return {-xy / xx, plateau, xy * xy / (xx * yy)};
}

}  // namespace

std::optional<Popularity> fit_popularity(std::vector<uint64_t> counts) {
  std::sort(counts.rbegin(), counts.rend());
  const auto with_at_least = [&](uint64_t least) -> size_t {
    return std::count_if(counts.begin(), counts.end(),
                         [&](uint64_t count) { return count >= least; });
  };
  // Small counts owe their rank to luck, and would flatten the tail.
  const size_t ranks = with_at_least(10) >= 100 ? with_at_least(10) : with_at_least(2);
  if (ranks < 10 || counts[0] == counts[ranks - 1]) return std::nullopt;

  // Evenly spaced in the logarithm, or else the many low ranks would outvote the head.
  std::vector<Point> points;
  for (size_t rank = 1; rank <= ranks; rank += 1 + rank / 20) {
    points.push_back({static_cast<double>(rank), std::log(static_cast<double>(counts[rank - 1]))});
  }
  if (points.front().log_count == points.back().log_count) return std::nullopt;
  Popularity best = fit_skew(points, 0);
  for (double plateau = 0.05; plateau < static_cast<double>(ranks); plateau *= 1.02) {
    const Popularity fit = fit_skew(points, plateau);
    if (fit.r_squared > best.r_squared) best = fit;
  }
  return best;
}

}  // namespace tiercache::analyze
