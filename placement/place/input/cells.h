// What the cells of a planner's tables hold. Errors name the file and line.
#pragma once

#include <optional>
#include <string_view>

#include "placement/place/model/topology.h"
#include "placement/table/headings.h"
#include "placement/table/rows.h"

namespace tiercache::place {

Result<NodeId> node_in(const table::Rows& rows, size_t position, const Topology& topology);

// "Total", "Sum" and the like.
bool names_a_total(std::string_view text);
// Whether `text` heads a row or column of totals.
bool is_total(std::string_view text, const Topology& topology);

// A number of `unit`s, or one with a unit of its own. Planners leave the cells of a matrix blank or
// dashed where nothing flows.
Result<table::DataUnit> amount_in(const table::Rows& rows, size_t position, table::DataUnit unit);

}  // namespace tiercache::place
