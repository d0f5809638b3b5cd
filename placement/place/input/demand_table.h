// Demand as a table. Errors name the file and line.
#pragma once

#include <string>

#include "placement/place/input/network.h"
#include "placement/table/rows.h"

namespace tiercache::place {

struct DemandTable {
  Demand demand;       // in bytes; in Mbit if `seconds` is 1
  double seconds = 0;  // in which it flows, if the table says so
};

// Rows of source, destination and amount, or a square matrix with a row for each source.
Result<DemandTable> parse_demand_table(table::Rows& rows, const Topology& topology);
// `path` is the file that `named` came from.
Result<Demand> resolve_demand(const NamedFlows& named, const Topology& topology,
                              const std::string& path);

}  // namespace tiercache::place
