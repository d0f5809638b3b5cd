// Which settings a running node can take up, and which must wait for a restart.
#pragma once

#include <string>

#include "cachenode/config.h"

namespace tiercache {

// The names of keys, separated by commas.
struct KeyChanges {
  std::string applicable;
  std::string deferred;
};

// Gives the deferred keys of `wanted` their running values back.
KeyChanges reconcile(const GivenKeys& running, GivenKeys& wanted);

}  // namespace tiercache
