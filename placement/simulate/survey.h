// What one whole pass over a trace shows.
#pragma once

#include <cstdint>
#include <vector>

#include "cachenode/policy/policy.h"
#include "placement/simulate/cache.h"

namespace tiercache::simulate {

struct Survey {
  struct Object {
    uint64_t key = 0;
    uint64_t size = 0;
    uint64_t requests = 0;
    uint64_t distinct_bytes = 0;  // sent at least once; each version counts anew
    uint64_t repeated_bytes = 0;  // sent again
  };
  // The request at `position` (from 1) starts at the file or range that the policy knows as `key`.
  struct Use {
    uint64_t key = 0;
    uint64_t position = 0;

    auto operator<=>(const Use&) const = default;
  };

  Counts infinite;          // of a cache that never evicts; its missed bytes are the working set
  bool overflowed = false;  // its bytes passed 2^64
  uint64_t aborts = 0;
  uint64_t range_requests = 0;
  double first_time = 0;
  double last_time = 0;
  std::vector<Object> objects;
  std::vector<Use> uses;  // sorted
};

// Listing the uses takes 16 bytes for each request; the rest follows the number of objects.
struct SurveyUses {
  bool of_files = false;
  bool of_ranges = false;
};
Survey survey(trace::Source& source, SurveyUses uses = {});

}  // namespace tiercache::simulate
