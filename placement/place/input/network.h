// Reads a network from any of the formats in which people keep one.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "common/units.h"
#include "placement/place/model/demand.h"
#include "placement/place/model/topology.h"
#include "placement/table/input.h"

namespace tiercache::place {

inline constexpr uint64_t kMaxInputSize = 128 * kMiB;

// The rest of `input` as decoded text. Tables of demand are streamed instead, and have no limit.
Result<std::string> read_whole(table::Input& input);

// What an SNDlib file says beside its topology.
struct NamedFlow {
  std::string source;
  std::string destination;
  double amount = 0;
  size_t line = 0;
};

struct NamedFlows {
  std::vector<NamedFlow> flows;
  std::string unit;  // as the file spells it; may be empty
};

struct Network {
  Topology topology;
  NamedFlows demand;
  std::vector<std::string> notes;  // on how the file was read, for the user
};

// Tells GraphML, GML, SNDlib (native and XML), Rocketfuel weights and CSV apart by their content.
// `text` is decoded, and errors name `path` and the line.
Result<Network> parse_network(std::string_view text, const std::string& path);
Result<Network> read_network(const std::string& path);

// Whether a file of demands that starts with `sample` is SNDlib's rather than a table.
bool is_sndlib(std::string_view sample);
// The file need not describe the network.
Result<NamedFlows> parse_sndlib_demand(std::string_view text, const std::string& path);

}  // namespace tiercache::place
