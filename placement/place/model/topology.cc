#include "placement/place/model/topology.h"

#include <fmt/core.h>

#include <algorithm>
#include <numeric>
#include <tuple>

#include "common/text.h"
#include "placement/place/model/names.h"

namespace tiercache::place {

Topology::Topology(std::vector<Node> nodes, std::vector<Link> links) : nodes_(std::move(nodes)) {
  std::vector<std::string> labels;
  for (Node& node : nodes_) {
    if (node.name.empty()) node.name = node.id;
    labels.push_back(folded(node.name));
  }
  name_nodes();

  Sites order(size());
  std::iota(order.begin(), order.end(), NodeId{0});
  std::sort(order.begin(), order.end(), [&](NodeId a, NodeId b) { return name(a) < name(b); });
  Sites place_of(size());
  std::vector<Node> sorted;
  for (const NodeId old : order) {
    const auto id = static_cast<NodeId>(sorted.size());
    place_of[old] = id;
    by_name_[name(old)] = {id};
    by_alias_[labels[old]].push_back(id);
    sorted.push_back(std::move(nodes_[old]));
  }
  nodes_ = std::move(sorted);
  for (const NodeId id : place_of) {
    by_alias_.try_emplace(folded(name(id)), Sites{id});
    by_alias_.try_emplace(folded(nodes_[id].id), Sites{id});
  }
  for (Link& link : links) link = {place_of[link.from], place_of[link.to], link.weight, link.cost};
  merge_links(std::move(links));
}

void Topology::name_nodes() {
  std::unordered_map<std::string, size_t> uses;
  for (const Node& node : nodes_) ++uses[node.name];
  size_t renamed = 0;
  for (Node& node : nodes_) {
    if (uses[node.name] == 1) continue;
    do {
      node.name += "#" + node.id;
    } while (!uses.try_emplace(node.name, 1).second);
    ++renamed;
  }
  if (renamed > 0) {
    notes_.push_back(fmt::format("{} nodes share a label, and are named LABEL#ID.", renamed));
  }
}

void Topology::merge_links(std::vector<Link> links) {
  std::erase_if(links, [](const Link& link) { return link.from == link.to; });
  std::sort(links.begin(), links.end(), [](const Link& a, const Link& b) {
    return std::tie(a.from, a.to, a.weight, a.cost) < std::tie(b.from, b.to, b.weight, b.cost);
  });
  first_link_.assign(size() + 1, 0);
  std::vector<size_t> bundles;
  for (size_t first = 0, end = 0; first < links.size(); first = end) {
    Link merged = links[first];
    double lightest = 0;
    for (; end < links.size() && links[end].from == merged.from && links[end].to == merged.to;
         ++end) {
      if (links[end].weight == merged.weight) {
        merged.cost += (links[end].cost - merged.cost) / ++lightest;
      }
    }
    if (end - first > 1) bundles.push_back(links_.size());
    links_.push_back(merged);
    ++first_link_[merged.from + 1];
  }
  std::partial_sum(first_link_.begin(), first_link_.end(), first_link_.begin());
  std::erase_if(bundles, [&](size_t index) {
    return links_[index].from > links_[index].to && reverse_of(links_[index]) != nullptr;
  });
  if (!bundles.empty()) {
    notes_.push_back(fmt::format("Parallel links count as one, between {} of nodes.",
                                 counted(bundles.size(), "pair")));
  }
}

std::span<const Link> Topology::links_from(NodeId id) const {
  return std::span(links_).subspan(first_link_[id], first_link_[id + 1] - first_link_[id]);
}

const Link* Topology::reverse_of(const Link& link) const {
  const std::span<const Link> back = links_from(link.to);
  const auto found = std::partition_point(back.begin(), back.end(),
                                          [&](const Link& other) { return other.to < link.from; });
  return found != back.end() && found->to == link.from ? &*found : nullptr;
}

size_t Topology::link_count() const {
  return static_cast<size_t>(std::count_if(links_.begin(), links_.end(), [&](const Link& link) {
    return link.from < link.to || reverse_of(link) == nullptr;
  }));
}

bool Topology::has_costs() const {
  return std::any_of(links_.begin(), links_.end(), [](const Link& link) { return link.cost != 1; });
}

std::vector<Sites> Topology::neighbours() const {
  std::vector<Sites> neighbours(size());
  for (const Link& link : links_) {
    neighbours[link.from].push_back(link.to);
    if (reverse_of(link) == nullptr) neighbours[link.to].push_back(link.from);
  }
  return neighbours;
}

size_t Topology::part_count() const {
  const std::vector<Sites> joined = neighbours();
  std::vector<bool> seen(size());
  size_t parts = 0;
  for (size_t start = 0; start < size(); ++start) {
    if (seen[start]) continue;
    ++parts;
    for (Sites stack{static_cast<NodeId>(start)}; !stack.empty();) {
      const NodeId at = stack.back();
      stack.pop_back();
      if (!seen[at]) stack.insert(stack.end(), joined[at].begin(), joined[at].end());
      seen[at] = true;
    }
  }
  return parts;
}

Topology Topology::reversed() const {
  std::vector<Link> turned = links_;
  for (Link& link : turned) std::swap(link.from, link.to);
  return {nodes_, std::move(turned)};
}

const Sites* Topology::matches(std::string_view text) const {
  if (const auto exact = by_name_.find(std::string(text)); exact != by_name_.end()) {
    return &exact->second;
  }
  const auto alias = by_alias_.find(folded(text));
  return alias == by_alias_.end() ? nullptr : &alias->second;
}

bool Topology::knows(std::string_view text) const { return matches(text) != nullptr; }

Result<NodeId> Topology::find(std::string_view text) const {
  if (const Sites* found = matches(text)) {
    if (found->size() == 1) return found->front();
    return invalid(fmt::format("{} nodes are called {}; name one, such as {} or {}", found->size(),
                               quoted(text), quoted(name(found->at(0))),
                               quoted(name(found->at(1)))));
  }
  if (text.empty()) return invalid("a node's name is missing");
  std::vector<std::string> names;
  for (const Node& node : nodes_) names.push_back(node.name);
  std::string nearest = nearest_word(text, names);
  if (nearest.empty()) {
    const auto holder = std::find_if(names.begin(), names.end(), [&](const std::string& name) {
      return to_lower(name).find(to_lower(text)) != std::string::npos;
    });
    if (holder != names.end()) nearest = *holder;
  }
  return invalid("unknown node " + quoted(text) +
                 (nearest.empty() ? "; no name in the topology is close to it"
                                  : "; the nearest name is " + quoted(nearest)));
}

}  // namespace tiercache::place
