// A topology as CSV: a,b[,weight[,cost]], with or without a header.
#include <algorithm>
#include <utility>

#include "common/text.h"
#include "placement/place/input/cells.h"
#include "placement/place/input/draft.h"
#include "placement/table/rows.h"

namespace tiercache::place {
namespace {

using table::Column;
using table::Rows;
using Positions = std::vector<size_t>;  // of the two ends, the weight and the cost

// Headers that cannot be links. A bare "a,b" can, and is judged later.
std::optional<Positions> find_header(Rows& rows) {
  const std::string from = "source|from|src|node a|node 1|site a|site 1|a end";
  const std::string to = "target|to|dst|destination|dest|node b|node 2|site b|site 2|b end|z end";
  const std::string any_from = "a|u|" + from;
  const std::string any_to = "b|v|" + to;
  constexpr std::string_view kWeight = "weight|metric|igp metric|routing weight|w";
  constexpr std::string_view kCost = "cost|cost per byte|link cost";
  const Column layouts[][4] = {{{any_from}, {any_to}, {kWeight}, {kCost, false}},
                               {{any_from}, {any_to}, {kWeight, false}, {kCost}},
                               {{from}, {to}, {kWeight, false}, {kCost, false}}};
  for (const auto& columns : layouts) {
    if (auto positions = rows.find_header(columns)) return positions;
  }
  return std::nullopt;
}

void note_unused_columns(const std::vector<std::string>& header, const Positions& at,
                         Draft& draft) {
  for (size_t i = 0; i < header.size(); ++i) {
    if (header[i].empty() || std::find(at.begin(), at.end(), i) != at.end()) continue;
    draft.notes.push_back("The topology's column " + quoted(clean_name(header[i])) +
                          " is not used; routes follow a column called weight.");
  }
}

std::optional<double> number_in(const Rows& rows, size_t position, Draft& draft) {
  if (rows.cell(position).empty()) return std::nullopt;
  const auto number = rows.number(rows.cell(position));
  if (!number) draft.fail(rows.error(number.error().message));
  if (number && *number > kLargestAmount)
    draft.fail(rows.line(), "a number is over the limit of 1e30");
  return number ? *number : 0;
}

// "a,b" heads the table, unless the other rows show that it is a link between nodes of those names.
void judge_first_row(Draft::Edge first, Draft& draft) {
  const bool has_a = draft.has_node(first.from);
  const bool has_b = draft.has_node(first.to);
  const bool listed = std::any_of(draft.edges.begin(), draft.edges.end(), [&](const auto& edge) {
    return std::minmax(edge.from, edge.to) == std::minmax(first.from, first.to);
  });
  if (listed || (!has_a && !has_b && !draft.edges.empty())) return;
  const bool is_link = has_a != has_b || first.from != "a" || draft.edges.empty();
  draft.notes.push_back("The topology's first row, " + quoted(first.from + "," + first.to) +
                        (is_link ? ", is read as a link" : ", is read as the header") +
                        "; the header from,to would leave no doubt.");
  if (is_link) draft.add_edge_and_ends(std::move(first));
}

// A header of unknown names reads as a link between two nodes that no other link has.
void note_lone_first_link(Draft& draft) {
  if (draft.edges.size() < 2 || draft.edges.front().weight) return;
  const Draft::Edge& first = draft.edges.front();
  const auto touches = [&](const Draft::Edge& edge) {
    return edge.from == first.from || edge.from == first.to || edge.to == first.from ||
           edge.to == first.to;
  };
  if (std::any_of(draft.edges.begin() + 1, draft.edges.end(), touches)) return;
  draft.notes.push_back("The topology's first row, " + quoted(first.from + "," + first.to) +
                        ", is read as a link, but joins no other; if it is the header, write "
                        "from,to.");
}

}  // namespace

void read_link_table(std::string_view text, Draft& draft) {
  Rows rows(table::Input::from_memory(printable(draft.path()), std::string(text)));
  const std::optional<Positions> header = find_header(rows);
  Positions at = header.value_or(Positions{0, 1, 2, 3});
  note_unused_columns(rows.header(), at, draft);
  if (at[2] == Rows::kAbsent && at[3] != Rows::kAbsent) {
    draft.notes.emplace_back(
        "The topology's cost is read as a price per byte; if it is the routing metric, head it "
        "weight.");
  }
  size_t width = header ? rows.header().size() : at.size();
  std::optional<Draft::Edge> doubtful;
  bool started = header.has_value();
  while (!draft.failed() && rows.next()) {
    if (rows.cell(0).starts_with("# ") || (!started && rows.cells().size() == 1)) continue;
    Draft::Edge edge{.from = std::string(rows.cell(at[0])),
                     .to = std::string(rows.cell(at[1])),
                     .line = rows.line()};
    if ((edge.from.empty() || edge.to.empty()) && names_a_total(rows.cell(0))) continue;
    if (!std::exchange(started, true) && iequals(edge.from, "a") && iequals(edge.to, "b") &&
        !rows.number(rows.cell(2))) {
      if (rows.cells().size() == 2) {
        doubtful = std::move(edge);
      } else {
        at = {0, 1, Rows::kAbsent, Rows::kAbsent};
        width = rows.cells().size();
        note_unused_columns(rows.cells(), at, draft);
      }
      continue;
    }
    if (rows.cells().size() > width) {
      draft.fail(rows.line(),
                 "there are more cells than columns; quote a cell that has commas in it");
    }
    edge.weight = number_in(rows, at[2], draft);
    edge.cost = number_in(rows, at[3], draft);
    draft.add_edge_and_ends(std::move(edge));
  }
  if (!rows.status()) draft.fail(rows.status().error());
  if (!header && !doubtful) note_lone_first_link(draft);
  if (doubtful) judge_first_row(*doubtful, draft);
}

}  // namespace tiercache::place
