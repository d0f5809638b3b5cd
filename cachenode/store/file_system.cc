#include "cachenode/store/file_system.h"

#include <fcntl.h>
#include <rocksdb/env.h>
#include <rocksdb/file_system.h>
#include <sys/uio.h>
#include <unistd.h>

#include <system_error>

namespace tiercache::store {
namespace {

using rocksdb::FileOptions;
using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::IOStatus;
using WritableFile = std::unique_ptr<rocksdb::FSWritableFile>;

thread_local bool page_cache_only = false;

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
      if (got < 0 && errno != EINTR)
        return IOStatus::IOError(std::generic_category().message(errno));
      if (got == 0) break;
      if (got > 0) done += got;
    }
    *result = {scratch, done};
    return {};
  }

 private:
  const int descriptor_;
};

struct UnsyncedFile final : rocksdb::FSWritableFileOwnerWrapper {
  using FSWritableFileOwnerWrapper::FSWritableFileOwnerWrapper;
  IOStatus Sync(const IOOptions& /*options*/, IODebugContext* /*debug*/) override { return {}; }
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
    *file = std::make_unique<TableFile>(descriptor);
    return {};
  }

  IOStatus NewWritableFile(const std::string& path, const FileOptions& options, WritableFile* file,
                           IODebugContext* debug) override {
    IOStatus status = target()->NewWritableFile(path, options, file, debug);
    if (status.ok() && path.ends_with(kDraftFile))
      *file = std::make_unique<UnsyncedFile>(std::move(*file));
    return status;
  }

  // Ingestion reopens a table only to sync it, and does without if it cannot.
  IOStatus ReopenWritableFile(const std::string& path, const FileOptions& options,
                              WritableFile* file, IODebugContext* debug) override {
    if (path.ends_with(".sst")) return IOStatus::NotSupported();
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

}  // namespace tiercache::store
