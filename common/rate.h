// Transfer rates as people write them.
#pragma once

#include "common/units.h"

namespace tiercache {

// In bytes a second, from a size with or without "/s", or from bits: "100Mbit", "1 Gbps", "10Mb/s".
// It is at least 1 KiB.
Result<uint64_t> parse_rate(std::string_view text);

}  // namespace tiercache
