// The formats with one item on a line: SNDlib's native one, and Rocketfuel's weights.
#include <algorithm>
#include <set>

#include "common/text.h"
#include "placement/place/input/draft.h"

namespace tiercache::place {
namespace {

using Words = std::vector<std::string_view>;

// Calls `visit` with the words and number of each line that is not blank or a # comment. Each
// character of `marks` is a word by itself.
template <typename Visit>
void for_each_line(std::string_view text, std::string_view marks, const Draft& draft, Visit visit) {
  const std::string breaks = " \t" + std::string(marks);
  Words words;
  for (size_t number = 1; !text.empty() && !draft.failed(); ++number) {
    std::string_view line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(line.size() + 1, text.size()));
    words.clear();
    for (line = trim(line); !line.empty() && line[0] != '#'; line = trim(line)) {
      words.push_back(line.substr(0, std::max<size_t>(line.find_first_of(breaks), 1)));
      line.remove_prefix(words.back().size());
    }
    if (!words.empty()) visit(words, number);
  }
}

// Links and demands both start "ID ( SOURCE TARGET )".
bool names_a_pair(const Words& words) {
  return words.size() >= 5 && words[1] == "(" && words[4] == ")";
}

void read_sndlib_item(std::string_view section, const Words& words, size_t line, Draft& draft) {
  if (iequals(section, "META")) {
    if (words.size() >= 3 && iequals(words[0], "unit")) draft.demand.unit = clean_name(words[2]);
  } else if (iequals(section, "NODES")) {
    Node node{.id = std::string(words[0])};
    if (names_a_pair(words)) {
      draft.set(node, "x", words[2], line);
      draft.set(node, "y", words[3], line);
    }
    draft.add_node(std::move(node), line);
  } else if (iequals(section, "LINKS")) {
    if (!names_a_pair(words)) return draft.fail(line, "expected a link: ID ( SOURCE TARGET ) ...");
    Draft::Edge edge{.from = std::string(words[2]), .to = std::string(words[3]), .line = line};
    if (words.size() > 7) draft.set(edge, "weight", words[7], line);
    draft.add_edge(std::move(edge));
  } else if (iequals(section, "DEMANDS")) {
    if (!names_a_pair(words) || words.size() < 7) {
      return draft.fail(line, "expected a demand: ID ( SOURCE TARGET ) UNIT VALUE ...");
    }
    draft.demand.flows.push_back(
        {clean_name(words[2]), clean_name(words[3]), draft.number("demand", words[6], line), line});
  }
}

}  // namespace

void settle_routing_costs(Draft& draft) {
  if (std::any_of(draft.edges.begin(), draft.edges.end(),
                  [](const Draft::Edge& edge) { return edge.weight.value_or(0) <= 0; })) {
    for (Draft::Edge& edge : draft.edges) edge.weight.reset();
  }
}

void read_sndlib_native(std::string_view text, Draft& draft) {
  std::string_view section;
  size_t section_line = 0;
  ptrdiff_t depth = 0;
  for_each_line(text, "()=", draft, [&](const Words& words, size_t line) {
    if (depth == 0) {
      if (words[0].starts_with('?')) return;
      if (words.size() < 2 || words[1] != "(" || (words.size() > 2 && words[2] != ")")) {
        return draft.fail(line, "expected a line such as \"NODES (\", not " + quoted(words[0]));
      }
      section = words[0];
      section_line = line;
    } else if (words[0] != ")") {
      read_sndlib_item(section, words, line, draft);
      if (iequals(section, "META")) return;  // free text, whose brackets need not match
    }
    depth +=
        std::count(words.begin(), words.end(), "(") - std::count(words.begin(), words.end(), ")");
  });
  if (depth != 0) draft.fail(section_line, "the brackets of " + quoted(section) + " do not match");
  settle_routing_costs(draft);
}

void read_rocketfuel(std::string_view text, Draft& draft) {
  for_each_line(text, "", draft, [&](const Words& words, size_t line) {
    if (words.size() != 2 && words.size() != 3) return draft.fail(line, "expected FROM TO WEIGHT");
    Draft::Edge edge{.from = std::string(words[0]), .to = std::string(words[1]), .line = line};
    if (words.size() == 3) draft.set(edge, "weight", words[2], line);
    draft.add_edge_and_ends(std::move(edge));
  });
  // Each direction has its own line and weight. A link seen one way only still runs both.
  std::set<std::pair<std::string_view, std::string_view>> listed;
  for (const Draft::Edge& edge : draft.edges) listed.emplace(edge.from, edge.to);
  for (Draft::Edge& edge : draft.edges) edge.one_way = listed.contains({edge.to, edge.from});
}

}  // namespace tiercache::place
