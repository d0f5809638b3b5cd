// The report's figures, as SVG that takes its colours from the report's style sheet.
#pragma once

#include <string>

#include "placement/place/output/summary.h"

namespace tiercache::place {

// The network's link loads before the plan and after it, to one scale, with a legend.
std::string load_maps(const Summary& summary);
// The saving by number of caches.
std::string savings_curve(const Summary& summary);

// The load of both directions of a link.
struct LinkLoad {
  const Link* link = nullptr;
  double before = 0;
  double after = 0;
};
// Busiest first.
std::vector<LinkLoad> link_loads(const Summary& summary);

}  // namespace tiercache::place
