#include "cachenode/store/directory.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <filesystem>

#include "cachenode/log.h"
#include "cachenode/store/file_system.h"
#include "common/text.h"
#include "common/text_file.h"

namespace tiercache::store {
namespace {

constexpr std::string_view kStampPrefix = "tiercache store format ";

Error cannot(const std::string& what, int cause) {
  const bool disk = cause == ENOSPC || cause == EDQUOT || cause == EIO || cause == EFBIG;
  return {disk ? Fault::kLocal : Fault::kInvalid,
          "cannot " + what + ": " + std::generic_category().message(cause)};
}

// Leaves no file behind if it fails.
Status write_file(const std::string& path, std::string_view text) {
  const int file = open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
  if (file < 0) return cannot("write " + path, errno);
  for (ssize_t written = 1; !text.empty() && written > 0;) {
    written = write(file, text.data(), text.size());
    if (written > 0) text.remove_prefix(written);
  }
  const bool complete = text.empty() && fsync(file) == 0;
  const int cause = errno;
  close(file);
  if (complete) return {};
  unlink(path.c_str());
  return cannot("write " + path, cause);
}

Status write_stamp(const std::string& path) {
  const std::string draft = path + ".new";
  const std::string text = std::string(kStampPrefix) + std::to_string(kFormatVersion) + "\n";
  if (Status written = write_file(draft, text); !written) return written;
  if (rename(draft.c_str(), path.c_str()) != 0) return cannot("write " + path, errno);
  return {};
}

// 0 if the file is missing or is no stamp.
uint64_t stamped_version(const std::string& path) {
  const auto text = read_text_file(path, 4096);
  if (!text) return 0;
  const std::string_view line = trim(std::string_view(*text).substr(0, text->find('\n')));
  if (!line.starts_with(kStampPrefix)) return 0;
  return parse_unsigned(line.substr(kStampPrefix.size())).value_or(0);
}

bool is_present(const std::string& path) { return access(path.c_str(), F_OK) == 0; }

}  // namespace

Directory::~Directory() {
  if (lock_ >= 0) close(lock_);
}

Status Directory::lock() {
  if (lock_ >= 0) close(lock_);  // the directory may have been replaced
  lock_ = open(path_.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (lock_ < 0) return cannot("open " + path_, errno);
  // Where a file system cannot lock a directory, RocksDB's own lock still holds.
  if (flock(lock_, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
    return invalid("another node is using " + path_);
  }
  return {};
}

Status Directory::claim() {
  std::error_code error;
  std::filesystem::create_directories(path_, error);
  if (error) return cannot("create " + path_, error.value());
  if (Status locked = lock(); !locked) return locked;

  const std::string stamp = path_ + "/FORMAT";
  const std::string mark = database() + "/tiercache-format-" + std::to_string(kFormatVersion);
  if (access(stamp.c_str(), R_OK) != 0 && errno == EACCES) return cannot("read " + stamp, errno);
  const uint64_t version = stamped_version(stamp);
  if (version > kFormatVersion) {
    return invalid(stamp + ": the store has format " + std::to_string(version) +
                   ", and this release reads up to " + std::to_string(kFormatVersion) +
                   "; upgrade tiercached or use another --data-dir");
  }
  if (version == 0 && is_present(mark)) {
    log::error("THE STAMP {} IS DAMAGED OR MISSING, AND IS WRITTEN AGAIN", stamp);
    (void)write_stamp(stamp);  // the mark will do until the disk takes it
  } else if (version == 0) {
    if (is_present(stamp)) return invalid(stamp + " is not the stamp of a tiercache store");
    if (is_present(database()) && !std::filesystem::is_empty(database(), error)) {
      return invalid(database() + " exists but " + stamp +
                     " does not, so it is not a tiercache store");
    }
    if (Status written = write_stamp(stamp); !written) return written;
  }
  if (mkdir(database().c_str(), 0755) != 0 && errno != EEXIST) {
    return cannot("create " + database(), errno);
  }
  if (!is_present(mark)) (void)write_file(mark, "");  // or the stamp will do
  return {};
}

Status Directory::probe(uint64_t bytes) const {
  const std::string draft = database() + kDraftFile;
  unlink(draft.c_str());  // it may be a second link to a segment
  Status written = write_file(draft, std::string(bytes, 'p'));
  unlink(draft.c_str());
  return written;
}

}  // namespace tiercache::store
