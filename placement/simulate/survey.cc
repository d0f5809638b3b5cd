#include "placement/simulate/survey.h"

#include <algorithm>

#include "cachenode/policy/slots.h"
#include "placement/simulate/offline.h"

namespace tiercache::simulate {

Survey survey(trace::Source& source, SurveyUses uses) {
  Survey found;
  Cache infinite(UINT64_MAX, make_infinite());
  policy::Slots<Survey::Object> objects;
  for (trace::Request request; source.next(request);) {
    if (request.event != trace::Event::kGet) continue;
    const uint64_t served = infinite.serve(request);
    Survey::Object& object = objects[objects.find_or_insert(request.key)];
    object.size = std::max(object.size, request.object_size);
    ++object.requests;
    object.distinct_bytes += request.sent - served;
    object.repeated_bytes += served;

    const uint64_t position = infinite.counts().requests;
    found.overflowed |= infinite.counts().bytes < request.sent;
    found.aborts += request.sent < request.range.size() ? 1 : 0;
    found.range_requests += request.range.size() < request.object_size ? 1 : 0;
    found.first_time = position == 1 ? request.time : std::min(found.first_time, request.time);
    found.last_time = position == 1 ? request.time : std::max(found.last_time, request.time);
    if (uses.of_files) found.uses.push_back({request.key, position});
    if (uses.of_ranges) {
      found.uses.push_back({policy::part_key(request.key, request.range.begin), position});
    }
  }
  found.infinite = infinite.counts();
  for (policy::Slot slot = 0; slot < objects.end_slot(); ++slot) {
    found.objects.push_back(objects[slot]);
  }
  std::sort(found.uses.begin(), found.uses.end());
  return found;
}

}  // namespace tiercache::simulate
