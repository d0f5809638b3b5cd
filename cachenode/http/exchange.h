// One request on a connection, and its response.
#pragma once

#include <optional>

#include "cachenode/http/server.h"

namespace tiercache::http {

// What lasts from one request to the next.
struct Session {
  Server& server;
  Connection connection;
  std::optional<HostPort> intercepted_for;
  Status admitted;
  RequestParser parser;
  RequestHead head;  // of the current request, unless the parser has an error
  std::string text;  // scratch for what is sent around a body
};

// Answers the session's current request, and returns whether another may follow.
Task<bool> exchange(Session& session);

}  // namespace tiercache::http
