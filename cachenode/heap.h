// Tunes glibc's malloc for the daemon. For the main thread; other allocators ignore it.
#pragma once

#include <cstddef>
#include <span>

namespace tiercache {

// Blocks pass through malloc in gRPC and RocksDB. By default glibc would give their pages back to
// the kernel each time, and fresh pages cost more than the copy.
void keep_freed_memory();

// While this lives, the heap's next `bytes` are on huge pages, which cuts the time that a large
// store takes to open by half. For longer they would hold on to memory that is mostly free.
class HugePageHeap {
 public:
  explicit HugePageHeap(size_t bytes);
  HugePageHeap(const HugePageHeap&) = delete;
  HugePageHeap& operator=(const HugePageHeap&) = delete;
  ~HugePageHeap();

 private:
  std::span<char> pages_;
};

}  // namespace tiercache
