#include "cachenode/store/file_system.h"

#include <fcntl.h>
#include <rocksdb/env.h>
#include <rocksdb/file_system.h>
#include <rocksdb/table.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <system_error>
#include <utility>

#include "common/hash.h"

namespace tiercache::store {
namespace {

using rocksdb::FileOptions;
using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::IOStatus;
using WritableFile = std::unique_ptr<rocksdb::FSWritableFile>;

constexpr size_t kFooterSize = 53;
// Format version 5, and the magic number of block-based tables.
constexpr std::string_view kFooterEnd{"\5\0\0\0\xf7\xcf\xf4\x85\xb7\x41\xe2\x88", 12};

thread_local bool page_cache_only = false;
thread_local bool without_syncs = false;

// RocksDB's kXXH3 trailer: a type byte, and a checksum into which that byte is mixed.
bool is_intact_block(std::string_view block) {
  uint32_t stored = 0;
  if (block.size() <= 1 + sizeof stored) return false;
  const size_t type_at = block.size() - sizeof stored - 1;
  std::memcpy(&stored, &block[type_at + 1], sizeof stored);
  const uint32_t type = static_cast<uint8_t>(block[type_at]);
  const auto hash = static_cast<uint32_t>(xxh3(block.substr(0, type_at)));
  return le32toh(stored) == (hash ^ type * 0x6b9083d9);
}

uint64_t take_varint(std::string_view& in) {
  uint64_t value = 0;
  for (unsigned shift = 0; shift < 64 && !in.empty(); shift += 7) {
    const auto byte = static_cast<uint8_t>(in.front());
    in.remove_prefix(1);
    value |= uint64_t{byte & 0x7fU} << shift;
    if (byte < 0x80) break;
  }
  return value;
}

// No checksum covers a table's footer, and RocksDB believes it: which checksum the blocks have, if
// any, and how much memory two of them need. `footer` was found at `offset`.
bool is_sound_footer(std::string_view footer, uint64_t offset) {
  if (footer.size() != kFooterSize || footer.front() != rocksdb::kXXH3) return false;
  footer.remove_prefix(1);
  for (int field = 0; field < 4; ++field) {  // the offset and the size of each
    if (take_varint(footer) > offset) return false;
  }
  return footer.ends_with(kFooterEnd);
}

class TableFile final : public rocksdb::FSRandomAccessFile {
 public:
  explicit TableFile(int descriptor) : descriptor_(descriptor) {}
  ~TableFile() override { close(descriptor_); }

  IOStatus Read(uint64_t offset, size_t size, const IOOptions& /*options*/, rocksdb::Slice* result,
                char* scratch, IODebugContext* /*debug*/) const override {
    size_t done = 0;
    while (done < size) {
      const iovec rest{scratch + done, size - done};
      const ssize_t got = preadv2(descriptor_, &rest, 1, static_cast<off_t>(offset + done),
                                  page_cache_only ? RWF_NOWAIT : 0);
      if (got < 0 && errno == EIO) return IOStatus::Corruption("the disk cannot read it");
      if (got < 0 && errno != EINTR)
        return IOStatus::IOError(std::generic_category().message(errno));
      if (got == 0) break;
      if (got > 0) done += got;
    }
    if (page_cache_only && !is_intact_block({scratch, done})) return IOStatus::Corruption();
    // With the Prefetch() below, RocksDB reads only what a table's own index says is there.
    if (done < size) return IOStatus::Corruption("the table has been cut short");
    *result = {scratch, done};
    return {};
  }

  // Or RocksDB would read ahead into a buffer of its own, which asserts that no file shrinks.
  IOStatus Prefetch(uint64_t offset, size_t size, const IOOptions& /*options*/,
                    IODebugContext* /*debug*/) override {
    posix_fadvise(descriptor_, static_cast<off_t>(offset), static_cast<off_t>(size),
                  POSIX_FADV_WILLNEED);
    return {};
  }

  IOStatus check_footer() const {
    const off_t size = lseek(descriptor_, 0, SEEK_END);
    const uint64_t offset = std::max<off_t>(size, kFooterSize) - kFooterSize;
    std::array<char, kFooterSize> scratch{};
    rocksdb::Slice footer;
    IOStatus status = Read(offset, kFooterSize, {}, &footer, scratch.data(), nullptr);
    if (!status.ok() || is_sound_footer(footer.ToStringView(), offset)) return status;
    return IOStatus::Corruption("the table's footer is damaged");
  }

 private:
  const int descriptor_;
};

// Its first sync always happens, since a new manifest replaces the old one.
class ManifestFile final : public rocksdb::FSWritableFileOwnerWrapper {
 public:
  using FSWritableFileOwnerWrapper::FSWritableFileOwnerWrapper;
  IOStatus Sync(const IOOptions& options, IODebugContext* debug) override {
    return std::exchange(synced_, true) && without_syncs ? IOStatus()
                                                         : target()->Sync(options, debug);
  }

 private:
  bool synced_ = false;
};

struct SegmentFile final : rocksdb::FSWritableFileOwnerWrapper {
  using FSWritableFileOwnerWrapper::FSWritableFileOwnerWrapper;
  IOStatus Sync(const IOOptions& /*options*/, IODebugContext* /*debug*/) override { return {}; }
};

struct Directory final : rocksdb::FSDirectoryWrapper {
  using FSDirectoryWrapper::FSDirectoryWrapper;
  IOStatus FsyncWithDirOptions(const IOOptions& options, IODebugContext* debug,
                               const rocksdb::DirFsyncOptions& why) override {
    if (without_syncs && why.reason != rocksdb::DirFsyncOptions::kFileRenamed) return {};
    return FSDirectoryWrapper::FsyncWithDirOptions(options, debug, why);
  }
};

struct FileSystem final : rocksdb::FileSystemWrapper {
  FileSystem() : FileSystemWrapper(rocksdb::FileSystem::Default()) {}
  const char* Name() const override { return "tiercache"; }

  IOStatus NewRandomAccessFile(const std::string& path, const FileOptions& /*options*/,
                               std::unique_ptr<rocksdb::FSRandomAccessFile>* file,
                               IODebugContext* /*debug*/) override {
    if (page_cache_only) return IOStatus::IOError("the table is not open yet");
    const int descriptor = open(path.c_str(), O_RDONLY | O_CLOEXEC);
    if (descriptor < 0) {
      const std::string why = std::generic_category().message(errno);
      return errno == ENOENT ? IOStatus::PathNotFound(path, why) : IOStatus::IOError(path, why);
    }
    auto table = std::make_unique<TableFile>(descriptor);
    IOStatus status = path.ends_with("/CURRENT") ? IOStatus() : table->check_footer();
    if (status.ok()) *file = std::move(table);
    return status;
  }

  IOStatus NewWritableFile(const std::string& path, const FileOptions& options, WritableFile* file,
                           IODebugContext* debug) override {
    IOStatus status = target()->NewWritableFile(path, options, file, debug);
    if (!status.ok()) return status;
    if (path.ends_with(kDraftFile)) {
      *file = std::make_unique<SegmentFile>(std::move(*file));
    } else if (path.find("/MANIFEST-") != path.npos) {
      *file = std::make_unique<ManifestFile>(std::move(*file));
    }
    return status;
  }

  IOStatus NewDirectory(const std::string& path, const IOOptions& options,
                        std::unique_ptr<rocksdb::FSDirectory>* directory,
                        IODebugContext* debug) override {
    IOStatus status = target()->NewDirectory(path, options, directory, debug);
    if (status.ok()) *directory = std::make_unique<Directory>(std::move(*directory));
    return status;
  }

  // Ingestion reopens a table only to sync it, and does without if it cannot.
  IOStatus ReopenWritableFile(const std::string& path, const FileOptions& options,
                              WritableFile* file, IODebugContext* debug) override {
    if (without_syncs && path.ends_with(".sst")) return IOStatus::NotSupported();
    return target()->ReopenWritableFile(path, options, file, debug);
  }
};

}  // namespace

rocksdb::Env& segment_environment() {
  static auto* const environment =
      rocksdb::NewCompositeEnv(std::make_shared<FileSystem>()).release();
  return *environment;
}

PageCacheOnly::PageCacheOnly(bool active) { page_cache_only = active; }
PageCacheOnly::~PageCacheOnly() { page_cache_only = false; }

WithoutSyncs::WithoutSyncs() { without_syncs = true; }
WithoutSyncs::~WithoutSyncs() { without_syncs = false; }

}  // namespace tiercache::store
