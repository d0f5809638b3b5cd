#include "placement/place/input/cells.h"

#include "common/text.h"
#include "placement/place/input/draft.h"

namespace tiercache::place {

Result<NodeId> node_in(const table::Rows& rows, size_t position, const Topology& topology) {
  auto node = topology.find(clean_name(rows.cell(position)));
  if (!node) return rows.error(node.error().message);
  return node;
}

bool names_a_total(std::string_view text) {
  return iequals(text, "total") || iequals(text, "sum") || iequals(text, "grand total");
}

bool is_total(std::string_view text, const Topology& topology) {
  return names_a_total(text) && !topology.knows(text);
}

Result<table::DataUnit> amount_in(const table::Rows& rows, size_t position, table::DataUnit unit) {
  std::string_view text = rows.cell(position);
  if (text.empty() || text == "-") return table::DataUnit{0};
  if (const size_t end = text.find_last_of("0123456789") + 1; end > 0 && end < text.size()) {
    if (const auto own = table::parse_data_unit(text.substr(end))) {
      unit = {own->bytes, own->seconds > 0 ? own->seconds : unit.seconds};
      text = text.substr(0, end);
    }
  }
  const auto number = rows.number(text);
  if (!number) return rows.error(number.error().message);
  if (*number < 0 || *number > kLargestAmount) {
    return rows.error(quoted(text) + " is not an amount from 0 to 1e30");
  }
  return table::DataUnit{*number * unit.bytes, unit.seconds};
}

}  // namespace tiercache::place
