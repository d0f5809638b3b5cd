// Keeps the policy's history in the index. It is cut into records, since RocksDB would copy one of
// tens of MiB several times over. Both calls block.
#pragma once

#include "cachenode/store/database.h"

namespace tiercache::store {

// After damage, or a kill in mid-save, parts are missing or mixed, which the policy finds out.
std::string load_history(const Database& database);
// It commits, so call it as the one thread that writes.
Status save_history(Database& database, std::string_view history);

}  // namespace tiercache::store
