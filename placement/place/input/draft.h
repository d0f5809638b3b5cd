// What the readers of the network formats share.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "placement/place/input/network.h"
#include "placement/place/model/names.h"

namespace tiercache::place {

// "FILE:LINE: message"
Error error_at(std::string_view path, size_t line, std::string_view message);

// A finite number as programs write it.
std::optional<double> parse_real(std::string_view text);

// Amounts stay within this, so that no sum or product of them overflows.
inline constexpr double kLargestAmount = 1e30;

// A network as its file states it. Links may come before the nodes that they name. The first
// mistake is kept, and later calls do nothing.
class Draft {
 public:
  struct Edge {
    std::string from;
    std::string to;
    std::optional<double> weight;
    std::optional<double> cost;
    bool one_way = false;
    size_t line = 0;
  };

  explicit Draft(std::string path) : path_(std::move(path)) {}

  void fail(size_t line, std::string_view message);
  void fail(Error error);
  bool failed() const { return error_.has_value(); }
  const std::string& path() const { return path_; }
  // Fails unless `text` is a number.
  double number(std::string_view what, std::string_view text, size_t line);

  bool has_node(const std::string& id) const { return ids_.contains(id); }
  void add_node(Node node, size_t line);
  void add_edge(Edge edge);
  // For formats that have no list of nodes. Ends whose names fold alike are one node.
  void add_edge_and_ends(Edge edge);

  // Attributes are known by their usual names, in any letter case. Others are ignored.
  void set(Node& node, std::string_view attribute, std::string_view value, size_t line);
  void set(Edge& edge, std::string_view attribute, std::string_view value, size_t line);

  Result<Network> finish() &&;
  Result<NamedFlows> finish_demand() &&;

  std::vector<Edge> edges;
  NamedFlows demand;
  std::vector<std::string> notes;

 private:
  std::string path_;
  std::optional<Error> error_;
  std::vector<Node> nodes_;
  std::unordered_map<std::string, NodeId> ids_;
  std::unordered_map<std::string, std::string> spellings_;  // the first of each folded name
  bool respelled_ = false;
};

void read_gml(std::string_view text, Draft& draft);
void read_sndlib_native(std::string_view text, Draft& draft);
// GraphML or SNDlib.
void read_xml(std::string_view text, Draft& draft);
// Replaces XML's references to characters, such as &amp; and &#252;, which GML uses too.
std::string decode_entities(std::string_view text);
// SNDlib's routing costs are weights, unless some link has none.
void settle_routing_costs(Draft& draft);
// Fails unless `text` is "FROM TO WEIGHT" lines.
void read_rocketfuel(std::string_view text, Draft& draft);
void read_link_table(std::string_view text, Draft& draft);

}  // namespace tiercache::place
