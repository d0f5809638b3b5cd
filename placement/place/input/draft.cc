#include "placement/place/input/draft.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <utility>

#include "common/text.h"

namespace tiercache::place {
namespace {

bool is_one_of(std::string_view word, std::initializer_list<std::string_view> words) {
  return std::any_of(words.begin(), words.end(),
                     [&](std::string_view other) { return iequals(word, other); });
}

}  // namespace

Error error_at(std::string_view path, size_t line, std::string_view message) {
  return invalid(fmt::format("{}:{}: {}", printable(path), line, message));
}

std::optional<double> parse_real(std::string_view text) {
  text = trim(text);
  if (text.starts_with('+')) text.remove_prefix(1);
  double number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error != std::errc() || end != text.data() + text.size() || !std::isfinite(number)) return {};
  return number;
}

void Draft::fail(size_t line, std::string_view message) { fail(error_at(path_, line, message)); }

void Draft::fail(Error error) {
  if (!error_) error_ = std::move(error);
}

double Draft::number(std::string_view what, std::string_view text, size_t line) {
  const auto value = parse_real(text);
  if (!value || std::abs(*value) > kLargestAmount) {
    fail(line, fmt::format("the {} {} is not a number up to 1e30", to_lower(what), quoted(text)));
    return 0;
  }
  return *value;
}

void Draft::add_node(Node node, size_t line) {
  node.id = clean_name(node.id);
  node.name = clean_name(node.name);
  if (node.position && (std::isnan(node.position->x) || std::isnan(node.position->y))) {
    node.position.reset();
  }
  if (node.id.empty()) fail(line, "a node has no name or ID");
  if (nodes_.size() == kMaxNodes)
    fail(line, fmt::format("more than the limit of {} nodes", kMaxNodes));
  if (failed()) return;
  if (!ids_.emplace(node.id, nodes_.size()).second) {
    return fail(line, "a second node has the ID " + quoted(node.id));
  }
  nodes_.push_back(std::move(node));
}

void Draft::add_edge(Edge edge) {
  edge.from = clean_name(edge.from);
  edge.to = clean_name(edge.to);
  if (edge.from.empty() || edge.to.empty()) fail(edge.line, "a link needs a node at each end");
  if (edges.size() == kMaxLinks) {
    fail(edge.line, fmt::format("more than the limit of {} links", kMaxLinks));
  }
  if (!failed()) edges.push_back(std::move(edge));
}

void Draft::add_edge_and_ends(Edge edge) {
  add_edge(std::move(edge));
  if (failed()) return;
  for (std::string* end : {&edges.back().from, &edges.back().to}) {
    const auto [first, is_new] = spellings_.try_emplace(folded(*end), *end);
    if (is_new) add_node({.id = *end}, edges.back().line);
    if (*end != first->second && !std::exchange(respelled_, true)) {
      notes.push_back(fmt::format("Spellings such as {} and {} are taken for one node.",
                                  quoted(first->second), quoted(*end)));
    }
    *end = first->second;
  }
}

void Draft::set(Node& node, std::string_view attribute, std::string_view value, size_t line) {
  if (trim(value).empty()) return;
  const bool is_x = is_one_of(attribute, {"longitude", "lon", "lng", "x"});
  if (is_x || is_one_of(attribute, {"latitude", "lat", "y"})) {
    // Only the map needs a position, so "unknown" in its place is no reason to stop.
    const auto coordinate = parse_real(value);
    if (!coordinate || std::abs(*coordinate) > kLargestAmount) return;
    if (!node.position) node.position = {NAN, NAN};
    (is_x ? node.position->x : node.position->y) = *coordinate;
  } else if (iequals(attribute, "label") || (iequals(attribute, "name") && node.name.empty())) {
    node.name = value;
  } else if (iequals(attribute, "population")) {
    node.population = number(attribute, value, line);
    if (*node.population < 0) fail(line, "a population cannot be negative");
  } else if (iequals(attribute, "role")) {
    node.role = to_lower(trim(value));
  }
}

void Draft::set(Edge& edge, std::string_view attribute, std::string_view value, size_t line) {
  if (trim(value).empty()) return;
  if (is_one_of(attribute, {"weight", "metric"})) edge.weight = number(attribute, value, line);
  if (iequals(attribute, "cost")) edge.cost = number(attribute, value, line);
}

Result<Network> Draft::finish() && {
  if (error_) return *error_;
  std::vector<Link> links;
  for (const Edge& edge : edges) {
    for (const std::string* end : {&edge.from, &edge.to}) {
      if (ids_.contains(*end)) continue;
      std::vector<Node> by_id;
      for (const Node& node : nodes_) by_id.push_back({.id = node.id});
      const auto found = Topology(std::move(by_id), {}).find(*end);
      return error_at(path_, edge.line,
                      found ? "unknown node " + quoted(*end) + "; check its letter case"
                            : found.error().message);
    }
    const Link link{ids_[edge.from], ids_[edge.to], edge.weight.value_or(1), edge.cost.value_or(1)};
    if (link.from == link.to) continue;
    if (link.weight <= 0) return error_at(path_, edge.line, "a link's weight must be above 0");
    if (link.cost < 0) return error_at(path_, edge.line, "a link's cost cannot be negative");
    links.push_back(link);
    if (!edge.one_way) links.push_back({link.to, link.from, link.weight, link.cost});
  }
  if (links.empty()) return invalid(printable(path_) + ": no link joins two nodes");
  const auto unweighted = static_cast<size_t>(
      std::count_if(edges.begin(), edges.end(), [](const Edge& edge) { return !edge.weight; }));
  if (unweighted > 0 && unweighted < edges.size()) {
    notes.push_back("A weight of 1 is assumed for " + counted(unweighted, "link") +
                    " without one.");
  }
  return Network{Topology(std::move(nodes_), std::move(links)), std::move(demand),
                 std::move(notes)};
}

Result<NamedFlows> Draft::finish_demand() && {
  if (error_) return *error_;
  return std::move(demand);
}

}  // namespace tiercache::place
