// The admin port: /metrics, /healthz, and a status page at /. Nothing on it changes anything.
#pragma once

#include "cachenode/admin/service.h"

namespace tiercache::admin {

// Serves a client's socket, which it owns, until the connection ends.
Task<void> serve(int socket, const NodeView& node, Service& service,
                 const Live<ClientRules>& rules);

}  // namespace tiercache::admin
