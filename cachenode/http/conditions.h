// What a request's directives, conditions and ranges mean for a binding. Pure functions.
#pragma once

#include <absl/container/inlined_vector.h>

#include <string>
#include <vector>

#include "cachenode/core/model.h"
#include "common/range.h"

namespace tiercache::http {

inline constexpr size_t kMostRanges = 64;

using Ranges = absl::InlinedVector<ByteRange, 1>;

// From Cache-Control, or else Pragma.
Demands demands_of(const Headers& request);

// 304, 412, or 0 if the request goes ahead (RFC 9110, section 13.2.2).
unsigned check_preconditions(const Headers& request, const Binding& binding);
// Whether a Range applies, as far as If-Range has a say.
bool if_range_holds(const Headers& request, const Binding& binding);

// The satisfiable ones, as asked; but sorted and merged if any overlap or `in_order` is set.
Ranges select_ranges(const std::vector<RangeSpec>& asked, uint64_t size, bool in_order);

}  // namespace tiercache::http
