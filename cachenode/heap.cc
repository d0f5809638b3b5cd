#include "cachenode/heap.h"

#include <malloc.h>
#include <sys/mman.h>
#include <unistd.h>

#include <memory>

#include "common/units.h"

namespace tiercache {

void keep_freed_memory() {
  mallopt(M_MMAP_MAX, 65'536);  // glibc's default
  mallopt(M_MMAP_THRESHOLD, 4 * kMiB);
  mallopt(M_TRIM_THRESHOLD, 16 * kMiB);
  mallopt(M_ARENA_MAX, 2);
}

// The heap is grown by one allocation that is never touched, and is not let to shrink again.
HugePageHeap::HugePageHeap(size_t bytes) {
  if (mallopt(M_MMAP_MAX, 0) == 0 || mallopt(M_TRIM_THRESHOLD, -1) == 0) return;
  const std::unique_ptr<void, void (*)(void*)> room(malloc(bytes), free);
  void* start = room.get();
  const size_t page = getpagesize();
  if (!start || !std::align(page, page, start, bytes)) return;
  pages_ = {static_cast<char*>(start), bytes};
  madvise(pages_.data(), pages_.size(), MADV_HUGEPAGE);
}

HugePageHeap::~HugePageHeap() {
  madvise(pages_.data(), pages_.size(), MADV_NOHUGEPAGE);  // those that are there stay
  keep_freed_memory();
  malloc_trim(0);
}

}  // namespace tiercache
