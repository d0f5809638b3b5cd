// Finds shareable files by their size, which is all that a torrent tells of a whole file.
#pragma once

#include <vector>

#include "cachenode/store/store.h"

namespace tiercache {

// Both are thread-safe, and block. Only the latest few files of a size are remembered.
void index_by_size(store::Store& store, const store::Object& file);
// Newest first.
std::vector<store::ObjectPtr> files_of_size(store::Store& store, uint64_t size);

}  // namespace tiercache
