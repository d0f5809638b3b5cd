// A network: named nodes and the links between them.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "common/result.h"

namespace tiercache::place {

using NodeId = uint16_t;
using Sites = std::vector<NodeId>;

inline constexpr size_t kMaxNodes = 20'000;
inline constexpr size_t kMaxLinks = 1'000'000;

struct Point {
  double x = 0;  // longitude, on a map
  double y = 0;
};

struct Node {
  std::string id;    // what the file's links call it
  std::string name;  // what people call it; a Topology makes it unique
  std::optional<Point> position;
  std::optional<double> population;
  std::string role;
};

// One direction of a link.
struct Link {
  NodeId from = 0;
  NodeId to = 0;
  double weight = 1;  // chooses routes; above 0
  double cost = 1;    // of a byte
};

// Nodes are in order of name and links in order of their ends, so that no result depends on the
// format or the order of the file. There are no loops, and at most one link from a node to another.
class Topology {
 public:
  // Renames repeated names to "name#id", drops loops, and merges parallel links: the lightest
  // carry the traffic, at their mean cost.
  Topology(std::vector<Node> nodes, std::vector<Link> links);

  size_t size() const { return nodes_.size(); }
  const Node& node(NodeId id) const { return nodes_[id]; }
  const std::string& name(NodeId id) const { return nodes_[id].name; }
  // Adds what a table of sites knows. The name and ID must stay as they are.
  Node& annotate(NodeId id) { return nodes_[id]; }

  const std::vector<Link>& links() const { return links_; }
  std::span<const Link> links_from(NodeId id) const;
  size_t index_of(const Link& link) const { return static_cast<size_t>(&link - links_.data()); }
  // The link that runs the other way, if there is one.
  const Link* reverse_of(const Link& link) const;
  // Both directions of a link count as one.
  size_t link_count() const;
  bool has_costs() const;
  // For each node, those joined to it in either direction.
  std::vector<Sites> neighbours() const;
  size_t part_count() const;
  // The same nodes with every link turned round.
  Topology reversed() const;

  // By name, else by folded name, else by ID. The error suggests the nearest name.
  Result<NodeId> find(std::string_view text) const;
  bool knows(std::string_view text) const;

  // What the constructor changed, for the user.
  const std::vector<std::string>& notes() const { return notes_; }

 private:
  void name_nodes();
  void merge_links(std::vector<Link> links);
  const Sites* matches(std::string_view text) const;

  std::vector<Node> nodes_;
  std::vector<Link> links_;
  std::vector<size_t> first_link_;  // of each node, and one past the last
  std::unordered_map<std::string, Sites> by_name_;
  std::unordered_map<std::string, Sites> by_alias_;  // folded
  std::vector<std::string> notes_;
};

}  // namespace tiercache::place
