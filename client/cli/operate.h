// The commands that operate a cache: purge, prefetch, pin, unpin, status and trace.
#pragma once

#include "client/cli/arguments.h"
#include "client/cli/progress_bar.h"

namespace tiercache::cli {

// Prints its results, of which there may be some even if it fails. `bar` is null if none is wanted.
Status operate(const Arguments& arguments, ProgressBar* bar);

}  // namespace tiercache::cli
