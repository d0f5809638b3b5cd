// How origins are reached. A reload makes new ones, and transfers keep theirs.
#pragma once

#include <string>

#include "cachenode/core/mirrors.h"
#include "cachenode/upstream/freshness.h"
#include "cachenode/upstream/origin_guard.h"

namespace tiercache {

struct OriginSettings {
  OriginGuard guard;
  Mirrors mirrors;
  TtlRules ttl;
  std::string extra_ca_file;                  // trusted beside the system's
  Millis timeout = std::chrono::seconds(15);  // of silence
};

}  // namespace tiercache
