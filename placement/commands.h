// The subcommands that read or write traces.
#pragma once

#include "placement/command.h"

namespace tiercache::plan {

Command simulate_command();
Command workload_command();
Command analyze_command();

}  // namespace tiercache::plan
