// The model as protocol messages, for the network and for the index.
#pragma once

#include "cachenode/core/model.h"
#include "common/range.h"
#include "tiercache/v1/cache.pb.h"

namespace tiercache {

using WireHeaders = google::protobuf::RepeatedPtrField<v1::Header>;

// Times become durations from `at`, and back. A receiver passes the time at which it asked, so
// that time on the way is never added to a TTL.
void to_wire(const Binding& binding, Time at, v1::Binding& wire);
Binding from_wire(const v1::Binding& wire, Time at);

void to_wire(const Headers& headers, WireHeaders& wire);
// Leaves out what is not well formed.
Headers from_wire(const WireHeaders& wire);

void to_wire(const Demands& demands, v1::Demands& wire);
Demands from_wire(const v1::Demands& wire);

void to_wire(const RangeSpec& range, v1::Range& wire);
RangeSpec from_wire(const v1::Range& wire);

void to_wire(const Hop& hop, v1::Hop& wire);
Hop from_wire(const v1::Hop& wire);

}  // namespace tiercache
