// Draws hit-rate curves as SVG.
#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <set>

#include "common/units.h"
#include "placement/simulate/report.h"
#include "placement/table/output.h"

namespace tiercache::simulate {
namespace {

constexpr int kWidth = 800;
constexpr int kLeft = 64;
constexpr int kRight = 630;
constexpr int kTop = 48;
constexpr int kBottom = 420;
constexpr int kLegendStep = 19;
// Okabe and Ito's colours, which stay apart for colour-blind readers.
constexpr std::array kColours{"#0072b2", "#d55e00", "#009e73", "#cc79a7",
                              "#e69f00", "#56b4e9", "#000"};
constexpr std::array kDashes{"none", "7 4", "2 3", "9 3 2 3"};

struct Curve {
  std::string policy;
  std::map<uint64_t, double> rates;  // by capacity
};

struct Scales {
  std::set<uint64_t> capacities;
  double step = 0;  // between grid lines
  int steps = 0;

  double x(uint64_t capacity) const {
    const auto log = [](uint64_t bytes) { return std::log(static_cast<double>(bytes)); };
    const double least = log(*capacities.begin());
    const double span = log(*capacities.rbegin()) - least;
    return kLeft + 16 + (kRight - kLeft - 32) * (span > 0 ? (log(capacity) - least) / span : 0.5);
  }
  double y(double rate) const { return kBottom - (kBottom - kTop) * rate / (step * steps); }
};

std::string label(double x, double y, std::string_view anchor, std::string_view text) {
  return fmt::format("<text x='{:.1f}' y='{:.1f}' text-anchor='{}'>{}</text>\n", x, y, anchor,
                     text);
}

std::string axes(const Scales& scales) {
  std::string svg;
  for (int i = 0; i <= scales.steps; ++i) {
    const double y = scales.y(i * scales.step);
    svg += fmt::format("<path d='M{} {:.1f}H{}' stroke='{}'/>\n", kLeft, y, kRight,
                       i == 0 ? "#444" : "#e4e4e4");
    svg += label(kLeft - 8, y + 4, "end", table::percent(i * scales.step, 0));
  }
  double labelled = -kWidth;
  for (const uint64_t capacity : scales.capacities) {
    const double x = scales.x(capacity);
    svg += fmt::format("<path d='M{:.1f} {}v5' stroke='#444'/>\n", x, kBottom);
    if (x - labelled < 72) continue;
    svg += label(x, kBottom + 20, "middle", format_size(capacity));
    labelled = x;
  }
  svg += label((kLeft + kRight) / 2.0, kBottom + 44, "middle", "capacity (logarithmic)");
  return svg + fmt::format("<g transform='translate(16 {}) rotate(-90)'>{}</g>\n",
                           (kTop + kBottom) / 2, label(0, 0, "middle", "byte hit rate"));
}

std::string draw(const Curve& curve, size_t style, int legend_y, const Scales& scales) {
  const char* colour = kColours[style % kColours.size()];
  std::string path = fmt::format("M{} {}h28", kRight + 16, legend_y);
  std::string dots;
  for (const auto& [capacity, rate] : curve.rates) {
    path += fmt::format("{}{:.1f} {:.1f}", dots.empty() ? 'M' : 'L', scales.x(capacity),
                        scales.y(rate));
    dots += fmt::format(
        "<circle cx='{:.1f}' cy='{:.1f}' r='3' fill='{}'><title>{} at {}: {}</title></circle>\n",
        scales.x(capacity), scales.y(rate), colour, curve.policy, format_size(capacity),
        table::percent(rate, 2));
  }
  return fmt::format(
             "<path d='{}' fill='none' stroke='{}' stroke-width='2' stroke-dasharray='{}'/>\n",
             path, colour, kDashes[style / kColours.size() % kDashes.size()]) +
         dots + label(kRight + 50, legend_y + 4, "start", curve.policy);
}

}  // namespace

std::string to_svg(Runs runs, const std::string& title) {
  std::vector<Curve> curves;
  Scales scales;
  double highest = 0.01;
  for (const auto& run : runs) {
    if (curves.empty() || curves.back().policy != run->plan().policy)
      curves.push_back({run->plan().policy});
    const uint64_t capacity = run->plan().tiers[0].capacity;
    highest = std::max(highest, curves.back().rates[capacity] = byte_hit_rate(run->total()));
    scales.capacities.insert(capacity);
  }
  for (const double step : {0.2, 0.1, 0.05, 0.02, 0.01}) {
    if (highest <= 8 * step) scales.step = step;
  }
  scales.steps = static_cast<int>(std::ceil(highest / scales.step));

  // The legend is in the order in which the curves end.
  std::multimap<double, size_t> by_end;
  for (size_t i = 0; i < curves.size(); ++i) by_end.emplace(-curves[i].rates.rbegin()->second, i);
  std::string body = axes(scales);
  int legend_y = kTop;
  for (const auto& [end, i] : by_end) {
    body += draw(curves[i], i, legend_y, scales);
    legend_y += kLegendStep;
  }
  return fmt::format(
      "<svg xmlns='http://www.w3.org/2000/svg' width='{0}' height='{1}' viewBox='0 0 {0} {1}' "
      "font-family='sans-serif' font-size='13' role='img'>\n<title>{2}</title>\n"
      "<rect width='100%' height='100%' fill='#fff'/>\n"
      "<text x='{3}' y='26' font-size='16' font-weight='bold'>{2}</text>\n{4}</svg>\n",
      kWidth, std::max(kBottom + 60, legend_y), table::xml_text(title), kLeft, body);
}

}  // namespace tiercache::simulate
