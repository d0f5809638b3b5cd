#include "cachenode/store/bytes.h"

#include <sys/mman.h>

#include <atomic>
#include <cerrno>
#include <cstring>
#include <mutex>
#include <vector>

#include "common/range.h"

namespace tiercache {
namespace {

constexpr size_t kHugePage = 2 << 20;
constexpr size_t kSmallestPooled = kBlockSize / 8 * 7;
constexpr size_t kBookkeeping = 128;  // per Buffer: its control block and its cache entry

std::atomic<uint64_t> live_bytes{0};

// Fresh pages are dear, so freed blocks are reused, the latest first.
class BlockPool {
 public:
  char* take() {
    std::unique_lock lock(mutex_);
    if (warm_.empty()) renew_one_lent(lock);
    if (warm_.empty() && cold_.empty()) grow();
    auto& list = warm_.empty() ? cold_ : warm_;
    char* block = list.back();
    list.pop_back();
    return block;
  }

  void give_back(char* block, bool lent) {
    const std::lock_guard lock(mutex_);
    (lent ? lent_ : warm_).push_back(block);
  }

  void release(uint64_t limit) {
    std::unique_lock lock(mutex_);
    while (!lent_.empty()) renew_one_lent(lock);
    while (!warm_.empty() && live_bytes + warm_.size() * kBlockSize > limit) {
      madvise(cold_.emplace_back(warm_.back()), kBlockSize, MADV_DONTNEED);
      warm_.pop_back();
    }
  }

 private:
  static constexpr size_t kArena = 16 * kHugePage;

  // Whoever still has the block's pages keeps them, and its address gets new ones.
  void renew_one_lent(std::unique_lock<std::mutex>& lock) {
    if (lent_.empty()) return;
    char* const block = lent_.back();
    lent_.pop_back();
    lock.unlock();
    const bool renewed = madvise(block, kBlockSize, MADV_DONTNEED) == 0;
    lock.lock();
    if (renewed) cold_.push_back(block);
  }

  void grow() {
    size_t space = kArena + kHugePage;
    void* arena = mmap(nullptr, space, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (arena == MAP_FAILED) throw std::bad_alloc();
    std::align(kHugePage, kArena, arena, space);
    madvise(arena, kArena, MADV_HUGEPAGE);
    for (size_t end = kArena; end > 0; end -= kBlockSize) {
      cold_.push_back(static_cast<char*>(arena) + end - kBlockSize);
    }
  }

  std::mutex mutex_;
  std::vector<char*> warm_;
  std::vector<char*> cold_;
  std::vector<char*> lent_;  // a socket may still hold their pages
};

BlockPool& pool() {
  static auto* const instance = new BlockPool;
  return *instance;
}

// A socket that held part of a huge page would keep all of it from being freed. Advice about a part
// splits the page, and the first call keeps the kernel from joining it again.
bool put_on_small_pages(char* block) {
  char* const huge_page = block - reinterpret_cast<uintptr_t>(block) % kHugePage;
  // EINVAL is from a kernel without huge pages.
  return (madvise(huge_page, kHugePage, MADV_NOHUGEPAGE) == 0 || errno == EINVAL) &&
         madvise(block, kBlockSize, MADV_COLD) == 0;
}

class PooledBuffer final : public Buffer {
 public:
  PooledBuffer() { hold(pool().take(), kBlockSize); }
  ~PooledBuffer() override { pool().give_back(data(), lent_); }

  void note_sent(size_t bytes) const override {
    if (!worth_lending()) sent_ += bytes;
  }
  bool worth_lending() const override { return sent_ >= kSentBeforeLending; }
  bool prepare_to_lend() const override {
    if (!lent_ && put_on_small_pages(data())) lent_ = true;
    return lent_;
  }

 private:
  // Fresh pages cost about as much as so many copies.
  static constexpr size_t kSentBeforeLending = 8 * kBlockSize;

  mutable std::atomic<size_t> sent_{0};
  mutable std::atomic<bool> lent_{false};
};

struct HeapBuffer : Buffer {
  explicit HeapBuffer(size_t capacity) { hold(new char[capacity], capacity); }
  ~HeapBuffer() override { delete[] data(); }
};

}  // namespace

std::shared_ptr<Buffer> Buffer::allocate(size_t capacity) {
  if (capacity >= kSmallestPooled && capacity <= kBlockSize)
    return std::make_shared<PooledBuffer>();
  return std::make_shared<HeapBuffer>(capacity);
}

void Buffer::hold(char* data, size_t capacity) {
  data_ = data;
  capacity_ = capacity;
  live_bytes.fetch_add(capacity + kBookkeeping, std::memory_order_relaxed);
}

Buffer::~Buffer() {
  if (data_) live_bytes.fetch_sub(capacity_ + kBookkeeping, std::memory_order_relaxed);
}

void Reservation::resize(uint64_t bytes) {
  live_bytes.fetch_add(bytes - bytes_, std::memory_order_relaxed);
  bytes_ = bytes;
}

uint64_t buffered_bytes() { return live_bytes.load(std::memory_order_relaxed); }

void prepare_buffers(uint64_t bytes) {
  std::vector<PooledBuffer> blocks(bytes / kBlockSize);
  for (const PooledBuffer& block : blocks) std::memset(block.data(), 0, block.capacity());
}

void release_spare_buffers(uint64_t limit) { pool().release(limit); }

Bytes Bytes::copy_of(std::string_view data) {
  auto buffer = Buffer::allocate(data.size());
  const std::string_view view(buffer->data(), data.copy(buffer->data(), data.size()));
  return {std::move(buffer), view};
}

bool Bytes::try_extend(const Bytes& next) {
  if (!owner_ || owner_ != next.owner_ || view_.data() + size() != next.view_.data()) return false;
  view_ = {view_.data(), size() + next.size()};
  return true;
}

Bytes Bytes::compact() const {
  return owner_ && size() < owner_->capacity() / 8 * 7 ? copy_of(view_) : *this;
}

size_t BlockAssembler::room_size() const {
  return (offset_ < end_ ? std::min(block_end(offset_), end_) : block_end(offset_)) - offset_;
}

std::span<char> BlockAssembler::room() {
  if (!buffer_) {
    buffer_ = Buffer::allocate(room_size());
    used_ = 0;
  }
  return {buffer_->data() + used_, room_size()};
}

Bytes BlockAssembler::commit(size_t size) {
  const std::string_view written(buffer_->data() + used_, size);
  const bool full = size == room_size();
  used_ += size;
  offset_ += size;
  return {full ? std::move(buffer_) : buffer_, written};
}

Bytes BlockAssembler::take(std::string_view& data) {
  const std::span<char> space = room();
  const size_t size = data.copy(space.data(), space.size());
  data.remove_prefix(size);
  return commit(size);
}

}  // namespace tiercache
