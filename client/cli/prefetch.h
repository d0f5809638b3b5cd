// `tiercache prefetch` and `tiercache pin`.
#pragma once

#include "client/cli/caches.h"
#include "client/cli/progress_bar.h"
#include "client/cli/wish_list.h"

namespace tiercache::cli {

// Prints a line for each file. One that fails does not stop the rest. `bar` may be null.
Status prefetch(const Caches& caches, const WishList& list, ProgressBar* bar);

}  // namespace tiercache::cli
