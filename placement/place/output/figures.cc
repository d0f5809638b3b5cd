#include "placement/place/output/figures.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "placement/place/output/layout.h"

namespace tiercache::place {
namespace {

using table::xml_text;

constexpr size_t kSmallNetwork = 30;  // up to here, every node has a label
constexpr double kSiteRadius = 9;
constexpr int kLoadClasses = 5;

// The first few characters, if there are too many to draw.
std::string shortened(const std::string& name, size_t& length) {
  constexpr size_t kLongest = 18;
  length = 0;
  for (size_t i = 0; i < name.size(); ++i) {
    if ((name[i] & 0xC0) != 0x80 && ++length > kLongest) return name.substr(0, i) + "…";
  }
  return name;
}

class MapDrawer {
 public:
  explicit MapDrawer(const Summary& summary)
      : summary_(summary),
        topology_(summary.study.topology),
        small_(topology_.size() <= kSmallNetwork),
        points_(lay_out(topology_)),
        loads_(link_loads(summary)),
        caches_(summary.plan.caches(summary.study)) {
    fit();
    place_labels();
  }

  std::string draw() const {
    std::string legend;
    for (int level = 0; level < kLoadClasses; ++level) {
      legend += fmt::format(
          R"(<span><i class="key load{}"></i>to {}</span>)", level,
          summary_.amount(loads_.front().before * std::ldexp(1, level + 1 - kLoadClasses)));
    }
    return fmt::format(
        R"(<p class="legend">{}<span><i class="dot new"></i>new cache, by rank</span>{}</p>)"
        R"(<div class="{}">{}{}</div>)",
        legend,
        summary_.study.existing.empty() ? ""
                                        : R"(<span><i class="dot old"></i>existing cache</span>)",
        abreast_ ? "pair" : "stack", map("Before", &LinkLoad::before),
        map("After", &LinkLoad::after));
  }

 private:
  struct Box {
    double left, top, right, bottom;
  };

  void fit() {
    constexpr double kMargin = 28;
    Box extent{points_[0].x, points_[0].y, points_[0].x, points_[0].y};
    for (const Point& point : points_) {
      extent = {std::min(extent.left, point.x), std::min(extent.top, point.y),
                std::max(extent.right, point.x), std::max(extent.bottom, point.y)};
    }
    const double wide = std::max(extent.right - extent.left, 1e-9);
    const double tall = std::max(extent.bottom - extent.top, 1e-9);
    abreast_ = small_ && wide < 1.7 * tall;
    width_ = abreast_ ? 540 : 1100;
    const double scale = std::min((width_ - 2 * kMargin) / wide, (small_ ? 440 : 680) / tall);
    height_ = tall * scale + 2 * kMargin;
    for (Point& point : points_) {
      point = {(width_ - wide * scale) / 2 + (point.x - extent.left) * scale,
               kMargin + (point.y - extent.top) * scale};
    }
  }

  // Caches first. A label that finds no free side is left to its node's tooltip.
  void place_labels() {
    Sites nodes = caches_;
    for (NodeId node = 0; small_ && node < topology_.size(); ++node) {
      if (std::find(caches_.begin(), caches_.end(), node) == caches_.end()) nodes.push_back(node);
    }
    const auto radius = [&](size_t i) { return i < caches_.size() ? kSiteRadius : 3.0; };
    std::vector<Box> taken;
    for (size_t i = 0; i < nodes.size(); ++i) {
      const Point& at = points_[nodes[i]];
      taken.push_back({at.x - radius(i), at.y - radius(i), at.x + radius(i), at.y + radius(i)});
    }
    for (size_t i = 0; i < nodes.size(); ++i) {
      size_t length = 0;
      const std::string text = shortened(topology_.name(nodes[i]), length);
      const double wide = 6.2 * static_cast<double>(length);
      const double off = radius(i) + 2;
      const Point& at = points_[nodes[i]];
      const double centred = std::clamp(at.x - wide / 2, 2.0, width_ - wide - 2);
      for (const Point corner : {Point{centred, at.y - off - 12}, Point{centred, at.y + off},
                                 Point{at.x + off, at.y - 6}, Point{at.x - off - wide, at.y - 6}}) {
        const Box box{corner.x, corner.y, corner.x + wide, corner.y + 12};
        const bool blocked = std::any_of(taken.begin(), taken.end(), [&](const Box& other) {
          return box.left < other.right && other.left < box.right && box.top < other.bottom &&
                 other.top < box.bottom;
        });
        if (blocked || box.left < 0 || box.right > width_) continue;
        taken.push_back(box);
        labels_ += fmt::format(R"(<text class="name" x="{:.1f}" y="{:.1f}">{}</text>)",
                               box.left + wide / 2, box.bottom - 2, xml_text(text));
        break;
      }
    }
  }

  std::string links(double LinkLoad::*moment) const {
    std::string svg;
    for (auto load = loads_.rbegin(); load != loads_.rend(); ++load) {
      const double share = ratio((*load).*moment, loads_.front().before);
      const int level = std::clamp(
          static_cast<int>(std::ceil(std::log2(std::max(share, 1e-9)))) + kLoadClasses - 1, 0,
          kLoadClasses - 1);
      const Point& a = points_[load->link->from];
      const Point& b = points_[load->link->to];
      svg += fmt::format(
          R"(<line class="load{}" x1="{:.1f}" y1="{:.1f}" x2="{:.1f}" y2="{:.1f}" stroke-width="{:.1f}">)"
          "<title>{} – {}: {}</title></line>\n",
          level, a.x, a.y, b.x, b.y, 0.8 + 7 * share, xml_text(topology_.name(load->link->from)),
          xml_text(topology_.name(load->link->to)), summary_.amount((*load).*moment));
    }
    return svg;
  }

  std::string map(std::string_view moment, double LinkLoad::*load) const {
    std::string svg = links(load);
    for (size_t node = 0; node < points_.size(); ++node) {
      svg += fmt::format(
          R"(<circle class="node" cx="{:.1f}" cy="{:.1f}" r="{}"><title>{}</title></circle>)"
          "\n",
          points_[node].x, points_[node].y, topology_.size() > 100 ? 1.6 : 3,
          xml_text(topology_.name(static_cast<NodeId>(node))));
    }
    const bool after = load == &LinkLoad::after;
    if (after || small_) svg += labels_;
    const size_t new_ones = summary_.plan.chosen.sites.size();
    for (size_t i = caches_.size(); i-- > (after ? 0 : new_ones);) {
      const Point& at = points_[caches_[i]];
      svg += fmt::format(
          R"(<g class="site {}"><title>{}</title><circle cx="{:.1f}" cy="{:.1f}" r="{}"/>)"
          R"(<text x="{:.1f}" y="{:.1f}">{}</text></g>)"
          "\n",
          i < new_ones ? "new" : "old", xml_text(topology_.name(caches_[i])), at.x, at.y,
          kSiteRadius, at.x, at.y + 3.5, i < new_ones ? std::to_string(i + 1) : "");
    }
    return fmt::format(
        R"(<figure><figcaption>{0}</figcaption><svg class="map" viewBox="0 0 {1} {2:.0f}" role="img" )"
        R"(aria-label="{0}: the load of each link">{3}</svg></figure>)",
        moment, width_, height_, svg);
  }

  const Summary& summary_;
  const Topology& topology_;
  bool small_;
  bool abreast_ = false;
  double width_ = 0;
  double height_ = 0;
  std::vector<Point> points_;
  std::vector<LinkLoad> loads_;
  Sites caches_;
  std::string labels_;
};

// 1, 2 or 5 times a power of ten, which cuts `range` into at most `parts`.
double round_step(double range, double parts) {
  const double power = std::pow(10, std::floor(std::log10(range / parts)));
  for (const double factor : {1, 2, 5}) {
    if (factor * power * parts >= range) return factor * power;
  }
  return 10 * power;
}

}  // namespace

std::vector<LinkLoad> link_loads(const Summary& summary) {
  const Topology& topology = summary.study.topology;
  std::vector<LinkLoad> loads;
  for (const Link& link : topology.links()) {
    const Link* back = topology.reverse_of(link);
    if (back != nullptr && link.from > link.to) continue;
    LinkLoad& load = loads.emplace_back(LinkLoad{&link});
    for (const Link* direction : {&link, back}) {
      if (direction == nullptr) continue;
      load.before += summary.plan.load_before[topology.index_of(*direction)];
      load.after += summary.plan.load_after[topology.index_of(*direction)];
    }
  }
  std::stable_sort(loads.begin(), loads.end(),
                   [](const LinkLoad& a, const LinkLoad& b) { return a.before > b.before; });
  return loads;
}

std::string load_maps(const Summary& summary) { return MapDrawer(summary).draw(); }

std::string savings_curve(const Summary& summary) {
  const Plan& plan = summary.plan;
  std::vector<std::pair<const char*, const Ranking*>> series{{"outlook", &*plan.outlook}};
  if (summary.settings.method != Method::kDanzig)
    series.emplace_back("paper", &plan.compared.front());
  series.emplace_back("plan", &plan.chosen);
  double most = 1;
  double highest = 0.01;
  for (const auto& [style, ranking] : series) {
    most = std::max(most, static_cast<double>(ranking->sites.size()));
    highest = std::max(highest, 100 * ratio(ranking->saved().cost, plan.total.cost));
  }
  const double rise = round_step(highest, 6);
  const double run = std::max(round_step(most, 12), 1.0);
  const int rows = static_cast<int>(std::ceil(highest / rise - 1e-9));
  const auto x = [&](double caches) { return 50 + 475 * caches / most; };
  const auto y = [&](double percent) { return 280 - 268 * percent / (rows * rise); };

  std::string svg = R"(<text class="axis" x="287" y="316">New caches</text>)";
  for (int row = 0; row <= rows; ++row) {
    svg += fmt::format(
        R"(<path class="grid" d="M50 {:.1f}H525"/><text class="axis end" x="43" y="{:.1f}">{:.3g}%</text>)",
        y(row * rise), y(row * rise) + 4, row * rise);
  }
  for (int column = 0; column * run <= most; ++column) {
    svg += fmt::format(R"(<text class="axis" x="{:.1f}" y="297">{}</text>)", x(column * run),
                       column * run);
  }
  std::string legend;
  for (const auto& [style, ranking] : series) {
    std::string line = "M50 280";
    std::string dots;
    double count = 0;
    for (const RankedSite& site : ranking->sites) {
      const Point at{x(++count), y(100 * ratio(site.cumulative.cost, plan.total.cost))};
      line += fmt::format("L{:.1f} {:.1f}", at.x, at.y);
      dots += fmt::format(
          R"(<circle cx="{:.1f}" cy="{:.1f}" r="2.8"><title>{}: {}</title></circle>)", at.x, at.y,
          xml_text(summary.study.topology.name(site.node)), summary.share(site.cumulative));
    }
    svg += fmt::format(R"(<g class="series {}"><path d="{}"/>{}</g>)", style, line, dots);
    legend.insert(0, fmt::format(R"(<span><i class="key {}"></i>{}</span>)", style,
                                 ranking == &plan.chosen ? "this plan" : ranking->method));
  }
  return fmt::format(
      R"(<p class="legend">{}</p><svg class="curve" viewBox="0 0 540 322" role="img" )"
      R"(aria-label="The saving by number of caches">{}</svg>)",
      legend, svg);
}

}  // namespace tiercache::place
