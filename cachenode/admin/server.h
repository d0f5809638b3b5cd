// The admin port: /metrics, /healthz, and a status page at /.
#pragma once

#include "cachenode/admin/metrics.h"
#include "cachenode/core/client_rules.h"

namespace tiercache::admin {

// Serves a client's socket, which it owns, until the connection ends.
Task<void> serve(int socket, const NodeView& node, const Live<ClientRules>& rules);

}  // namespace tiercache::admin
