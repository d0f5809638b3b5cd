// A running node: every part, wired together.
#pragma once

#include <memory>

#include "cachenode/settings.h"

namespace tiercache {

// It lives as long as the process: suspended coroutines refer to its parts, so it is never
// destroyed. Call stop() and exit.
class Node {
 public:
  // Opens the store and listens. Errors name their cause.
  static Result<Node*> start(Settings settings);

  // Call the rest from one thread.

  // Puts the keys that reload.cc lists in force: all of them or, with an error, none.
  Status reload(Settings settings);
  // Call each second. Takes up certificates and tokens whose files have changed.
  void renew_secrets();
  void reopen_access_log();
  // Lets transfers finish for the drain timeout, and writes the store and the log.
  void stop();

 private:
  struct Parts;
  explicit Node(Parts& parts) : parts_(parts) {}

  Parts& parts_;
};

}  // namespace tiercache
