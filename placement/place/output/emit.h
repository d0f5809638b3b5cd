// Writes a plan as a DNS zone and the daemons' config files.
#pragma once

#include "placement/place/plan.h"

namespace tiercache::place {

// The domain, and the values that go into config files.
Status check_emit_settings(const Settings& settings);

// Writes DOMAIN.zone and a SITE.toml for each cache into `settings.emit`, and adds to the plan's
// notes. Writes nothing if that would replace a file that it did not write.
Status emit(const Settings& settings, const Study& study, Plan& plan);

}  // namespace tiercache::place
