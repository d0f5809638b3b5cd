// Traces as CSV or TSV with named columns.
#pragma once

#include <vector>

#include "placement/table/rows.h"
#include "placement/trace/record.h"

namespace tiercache::trace {

class Columns {
 public:
  // Consumes the header. Fails if there is none with a name and a size.
  static Result<Columns> find(table::Rows& rows);
  // The current row.
  Record parse(const table::Rows& rows) const;

 private:
  std::vector<size_t> positions_;
  std::vector<double> units_;  // as the headings state them
};

}  // namespace tiercache::trace
