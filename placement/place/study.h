// Everything that the user's files say, read and checked.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "placement/place/input/tables.h"
#include "placement/place/replay/journeys.h"
#include "placement/place/settings.h"

namespace tiercache::place {

struct Study {
  enum class Basis { kMatrix, kLogs, kGravity };

  Topology topology;
  Demand demand{0};
  Basis basis = Basis::kMatrix;
  bool in_mbits = false;   // the demand is a rate in Mbit/s, and not bytes
  Millis period = kMonth;  // in which its bytes flow
  std::vector<SiteFacts> facts;
  std::optional<Prefixes> prefixes;
  Sites candidates;  // in rising order, without `existing`
  Sites existing;
  std::vector<Download> logged;  // the requests of the logs, if they are to be replayed
  double unplaced_bytes = 0;     // logged for clients in no prefix
  std::vector<std::string> notes;

  // What one unit of demand comes to in a month.
  double bytes_per_month() const;
};

Result<Study> load_study(const Settings& settings);

}  // namespace tiercache::place
