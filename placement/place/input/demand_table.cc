#include "placement/place/input/demand_table.h"

#include <algorithm>

#include "common/text.h"
#include "placement/place/input/cells.h"
#include "placement/place/input/draft.h"

namespace tiercache::place {
namespace {

using table::Column;
using table::Rows;

class DemandReader {
 public:
  DemandReader(Rows& rows, const Topology& topology)
      : rows_(rows), topology_(topology), demand_(topology.size()) {}

  Result<DemandTable> read() && {
    const Status parsed = parse();
    if (!rows_.status()) return rows_.status().error();
    if (!parsed) return parsed.error();
    return DemandTable{std::move(demand_), seconds_.value_or(unit_.seconds)};
  }

 private:
  Status parse() {
    const auto at = find_header();
    if (at && (*at)[2] == Rows::kAbsent) {
      return invalid(
          rows_.input().name() +
          ": no one column holds the traffic; head it bytes, or as in \"Traffic (Gbps)\"");
    }
    if (at) note_unit(rows_.header()[(*at)[2]]);
    while (rows_.next()) {
      if (at) return parse_flows(*at);
      if (heads_a_matrix()) return parse_matrix();
      if (is_node(rows_.cell(0)) && is_node(rows_.cell(1)) && is_node(rows_.cell(2)) &&
          !rows_.number(rows_.cell(2))) {
        return rows_.error(
            "a matrix needs the sources in its first column, under a corner that names no node");
      }
      const bool is_title =
          !is_node(rows_.cell(0)) && !is_node(rows_.cell(1)) && !rows_.number(rows_.cell(2));
      if (!is_title) return parse_flows({0, 1, 2});
      for (const std::string& cell : rows_.cells()) note_unit(cell);
    }
    return invalid(rows_.input().name() +
                   ": expected rows of source,destination,bytes, or a matrix headed by node names");
  }

  // A column of no known name is the traffic if it alone has a unit, or is the only one left.
  std::optional<std::vector<size_t>> find_header() {
    constexpr Column kColumns[] = {{"source|src|from|origin|server|ingress"},
                                   {"destination|dst|dest|to|target|client|egress"},
                                   {"bytes|traffic|volume|demand|size|value", false, true}};
    auto at = rows_.find_header(kColumns);
    if (!at || (*at)[2] != Rows::kAbsent) return at;
    std::vector<size_t> left;
    std::vector<size_t> with_unit;
    for (size_t i = 0; i < rows_.header().size(); ++i) {
      if (i == (*at)[0] || i == (*at)[1] || rows_.header()[i].empty()) continue;
      left.push_back(i);
      if (table::data_unit_in(rows_.header()[i])) with_unit.push_back(i);
    }
    if (left.size() == 1) (*at)[2] = left[0];
    if (with_unit.size() == 1) (*at)[2] = with_unit[0];
    return at;
  }

  void note_unit(std::string_view heading) { unit_ = table::data_unit_in(heading).value_or(unit_); }
  bool is_node(std::string_view cell) const { return topology_.knows(clean_name(cell)); }

  bool heads_remarks(std::string_view cell) const {
    constexpr std::string_view kWords[] = {"note",     "notes",  "comment",
                                           "comments", "remark", "remarks"};
    return !is_node(cell) && std::count(std::begin(kWords), std::end(kWords), to_lower(cell)) > 0;
  }

  // A corner that is no node, and then mostly nodes.
  bool heads_a_matrix() const {
    const std::vector<std::string>& cells = rows_.cells();
    const auto known = [&](const std::string& cell) { return is_node(cell); };
    const bool is_flow =
        cells.size() == 3 && !cells[0].empty() && !known(cells[2]) && amount_in(rows_, 2, {});
    return cells.size() > 1 && !is_flow && !known(cells[0]) &&
           2 * std::count_if(cells.begin(), cells.end(), known) >= std::ssize(cells) - 1;
  }

  Status add(NodeId source, NodeId destination, size_t position) {
    const auto amount = amount_in(rows_, position, unit_);
    if (!amount) return amount.error();
    if (amount->bytes == 0) return {};
    if (seconds_.value_or(amount->seconds) != amount->seconds) {
      return rows_.error(quoted(rows_.cell(position)) +
                         " is not for the same span of time as the amounts before it");
    }
    seconds_ = amount->seconds;
    demand_.add(source, destination, amount->bytes / (seconds_ == 1 ? 1e6 / 8 : 1));
    return {};
  }

  // From the current row on.
  Status parse_flows(const std::vector<size_t>& at) {
    do {
      if (is_total(rows_.cell(at[0]), topology_)) continue;
      const auto source = node_in(rows_, at[0], topology_);
      if (!source) return source.error();
      const auto destination = node_in(rows_, at[1], topology_);
      if (!destination) return destination.error();
      if (rows_.cell(at[2]).empty()) return rows_.error("the number of bytes is missing");
      if (rows_.cells().size() > std::max<size_t>(rows_.header().size(), 3)) {
        return rows_.error(
            "there are more cells than columns; quote a number that has commas in it");
      }
      if (Status added = add(*source, *destination, at[2]); !added) return added;
    } while (rows_.next());
    return {};
  }

  // The current row names the destinations.
  Status parse_matrix() {
    const std::vector<std::string> header = rows_.cells();
    std::vector<std::optional<NodeId>> destinations(header.size());
    for (size_t i = 1; i < header.size(); ++i) {
      if (is_total(header[i], topology_) || heads_remarks(header[i])) continue;
      const auto destination = node_in(rows_, i, topology_);
      if (!destination) return destination.error();
      destinations[i] = *destination;
    }
    note_unit(header[0]);
    bool has_rows = false;
    while (rows_.next()) {
      has_rows = true;
      if (is_total(rows_.cell(0), topology_) || rows_.cells() == header) continue;
      const auto source = node_in(rows_, 0, topology_);
      if (!source) return source.error();
      if (rows_.cells().size() > header.size())
        return rows_.error("there are more cells than columns");
      for (size_t i = 1; i < header.size(); ++i) {
        if (!destinations[i]) continue;
        if (Status added = add(*source, *destinations[i], i); !added) return added;
      }
    }
    return has_rows ? Status{} : invalid(rows_.input().name() + ": the matrix has no rows");
  }

  Rows& rows_;
  const Topology& topology_;
  Demand demand_;
  table::DataUnit unit_;           // of a bare number
  std::optional<double> seconds_;  // of the amounts so far
};

}  // namespace

Result<DemandTable> parse_demand_table(Rows& rows, const Topology& topology) {
  return DemandReader(rows, topology).read();
}

Result<Demand> resolve_demand(const NamedFlows& named, const Topology& topology,
                              const std::string& path) {
  Demand demand(topology.size());
  for (const NamedFlow& flow : named.flows) {
    const auto source = topology.find(flow.source);
    if (!source) return error_at(path, flow.line, source.error().message);
    const auto destination = topology.find(flow.destination);
    if (!destination) return error_at(path, flow.line, destination.error().message);
    if (flow.amount < 0) return error_at(path, flow.line, "a demand cannot be negative");
    demand.add(*source, *destination, flow.amount);
  }
  return demand;
}

}  // namespace tiercache::place
