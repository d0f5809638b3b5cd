// The node's metrics, each declared once with its meaning.
#pragma once

#include "cachenode/admin/node_view.h"

namespace tiercache::admin {

// In Prometheus's text format.
std::string render_metrics(const NodeView& node);

}  // namespace tiercache::admin
