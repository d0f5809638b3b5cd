// CONNECT: relays a client's connection to an origin, uncached.
#pragma once

#include "cachenode/http/exchange.h"

namespace tiercache::http {

// Runs until both directions have ended. An error means that nothing has been sent to the client.
Task<Status> tunnel(Session& session, Transfer& transfer);

}  // namespace tiercache::http
