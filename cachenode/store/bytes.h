// Shared, immutable runs of bytes, and the accounted memory behind them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string_view>

namespace tiercache {

// Memory that counts towards buffered_bytes() while it lives.
class Buffer {
 public:
  // Uninitialised. Buffers of about kBlockSize come from a pool on huge pages.
  static std::shared_ptr<Buffer> allocate(size_t capacity);

  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;
  virtual ~Buffer();

  char* data() const { return data_; }
  size_t capacity() const { return capacity_; }

  // A socket may be given a pooled block's pages in place of a copy. It may keep them for any time,
  // so they are never used again, which pays only for a block that has been sent often.
  virtual void note_sent(size_t /*bytes*/) const {}
  virtual bool worth_lending() const { return false; }
  // Its pages may be lent only once this has succeeded.
  virtual bool prepare_to_lend() const { return false; }

 protected:
  Buffer() = default;
  // Call once.
  void hold(char* data, size_t capacity);

 private:
  char* data_ = nullptr;
  size_t capacity_ = 0;
};

// Counts memory towards buffered_bytes() that someone else holds, or soon may.
class Reservation {
 public:
  Reservation() = default;
  Reservation(const Reservation&) = delete;
  Reservation& operator=(const Reservation&) = delete;
  ~Reservation() { resize(0); }

  void resize(uint64_t bytes);

 private:
  uint64_t bytes_ = 0;
};

// The memory of all live Buffers and Reservations in the process.
uint64_t buffered_bytes();
// Has the kernel provide so much of the pool now, so that the first transfers need not wait for it.
void prepare_buffers(uint64_t bytes);
// Gives the kernel those pages of the pool by which it and the live Buffers exceed `limit`.
void release_spare_buffers(uint64_t limit);

// A part of a Buffer that nobody writes to any more. Cheap to copy, and safe on any thread.
class Bytes {
 public:
  Bytes() = default;
  Bytes(std::shared_ptr<const Buffer> owner, std::string_view view)
      : owner_(std::move(owner)), view_(view) {}
  static Bytes copy_of(std::string_view data);

  std::string_view view() const { return view_; }
  size_t size() const { return view_.size(); }
  bool empty() const { return view_.empty(); }
  const std::shared_ptr<const Buffer>& owner() const { return owner_; }

  Bytes sub(size_t offset, size_t length = std::string_view::npos) const& {
    return {owner_, view_.substr(offset, length)};
  }
  Bytes sub(size_t offset, size_t length = std::string_view::npos) && {
    return {std::move(owner_), view_.substr(offset, length)};
  }
  // Grows over `next` if that follows it in the same Buffer.
  bool try_extend(const Bytes& next);
  // The same bytes, copied if they would keep a much larger Buffer alive.
  Bytes compact() const;

 private:
  std::shared_ptr<const Buffer> owner_;
  std::string_view view_;
};

// Copies a stream into one Buffer per block of its object, so that a block which arrives in many
// parts can be joined and stored without another copy. Not thread-safe.
class BlockAssembler {
 public:
  // The stream covers the object's bytes from `offset` to at most `end`.
  BlockAssembler(uint64_t offset, uint64_t end) : offset_(offset), end_(end) {}

  // Consumes as much of `data` as fits the current block. `data` is not empty.
  Bytes take(std::string_view& data);
  // The same in two steps: write to the start of room(), and commit() that much.
  std::span<char> room();
  Bytes commit(size_t size);
  uint64_t offset() const { return offset_; }

 private:
  size_t room_size() const;

  uint64_t offset_;
  uint64_t end_;
  std::shared_ptr<Buffer> buffer_;
  size_t used_ = 0;
};

}  // namespace tiercache
