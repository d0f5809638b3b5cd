// Tables of sites and of address prefixes. Errors name the file and line.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "common/address.h"
#include "placement/place/input/network.h"
#include "placement/table/rows.h"

namespace tiercache::place {

// What is known of a site beyond the topology.
struct SiteFacts {
  std::optional<double> price;
  std::optional<uint64_t> capacity;
  std::optional<IpAddress> address;
  std::optional<uint16_t> port;
};

// The facts of each node. Positions, populations and roles go into `topology`.
Result<std::vector<SiteFacts>> parse_site_table(table::Rows& rows, Topology& topology);
// One node on each line, or a table with a column of them.
Result<Sites> read_site_list(const std::string& path, const Topology& topology);

// Which site each client address belongs to.
class Prefixes {
 public:
  static Result<Prefixes> parse(table::Rows& rows, const Topology& topology);

  // By the longest prefix that holds it.
  std::optional<NodeId> site_of(const IpAddress& address) const;
  // Each prefix as CIDR text, with its site.
  const std::vector<std::pair<std::string, NodeId>>& listed() const { return listed_; }

 private:
  std::map<std::pair<unsigned, decltype(IpAddress::bytes)>, NodeId>
      sites_;  // by length and first address
  std::set<unsigned, std::greater<>> lengths_;
  std::vector<std::pair<std::string, NodeId>> listed_;
};

}  // namespace tiercache::place
