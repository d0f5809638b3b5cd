// Any text is either refused, or a table of demand, sites or prefixes with sane values.
#include <cmath>
#include <cstdlib>

#include "placement/place/input/demand_table.h"
#include "placement/place/input/tables.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace tiercache;
  const auto rows_of = [&] {
    return table::Rows(
        table::Input::from_memory("fuzz", {reinterpret_cast<const char*>(data), size}));
  };
  place::Topology topology({{.id = "Bern"}, {.id = "Genf"}, {.id = "9"}}, {{0, 1}, {1, 2}});

  table::Rows rows = rows_of();
  const auto table = place::parse_demand_table(rows, topology);
  if (table && !(std::isfinite(table->demand.total()) && table->demand.total() >= 0)) std::abort();

  rows = rows_of();
  if (const auto sites = place::parse_site_table(rows, topology)) {
    for (const place::SiteFacts& facts : *sites) {
      if (!(facts.price.value_or(1) > 0) || facts.capacity == 0) std::abort();
    }
  }

  rows = rows_of();
  if (const auto prefixes = place::Prefixes::parse(rows, topology)) {
    for (const auto& entry : prefixes->listed()) {
      if (!prefixes->site_of(Cidr::parse(entry.first)->base)) std::abort();
    }
  }
  return 0;
}
