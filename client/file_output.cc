#include "client/file_output.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <utility>

#include "common/hash.h"
#include "common/text.h"

namespace tiercache::client {
namespace {

constexpr size_t kLongestStem = 200;  // leaves room for the suffixes within NAME_MAX
constexpr size_t kMaxNoteSize = 64 * kKiB;
constexpr std::string_view kFormat = "tiercache resume 1";

// The resume file is a Mark, rewritten after each write, and then the label. The checksum covers
// both the label and the bytes, so no crash, lost page or edit can make wrong bytes look resumable,
// and nothing needs to be synced.
struct Mark {
  uint64_t length = 0;
  uint64_t checksum = 0;
};

std::string encode_label(const std::string& key, const Version& version, uint64_t begin) {
  std::string text;
  for (const std::string& field :
       {std::string(kFormat), key, version.id, version.digest, version.source, version.validator,
        version.size ? std::to_string(*version.size) : "", std::to_string(begin)}) {
    text += "=" + to_hex(field) + "\n";
  }
  return text;
}

std::optional<Holding> decode_label(std::string_view text, const std::string& key) {
  std::vector<std::string> fields;
  for (const auto line : split(text, '\n')) fields.push_back(from_hex(line.substr(1)).value_or(""));
  if (fields.size() != 8 || fields[0] != kFormat || fields[1] != key) return std::nullopt;
  return Holding{{fields[2], fields[3], fields[4], fields[5], parse_unsigned(fields[6])},
                 parse_unsigned(fields[7]).value_or(0)};
}

std::string stem_of(const std::string& path) {
  const size_t name = path.rfind('/') + 1;
  if (path.size() - name <= kLongestStem) return path;
  return path.substr(0, name) + to_hex(sha256(path.substr(name)));
}

bool in_sticky_folder(const std::string& path) {
  struct stat folder {};
  const std::string name = path.substr(0, path.rfind('/') + 1) + ".";
  return stat(name.c_str(), &folder) != 0 || (folder.st_mode & S_ISVTX) != 0;
}

// In a shared folder, someone else may have put a link or a file of theirs under the name.
Status open_own(const std::string& path, int& fd) {
  constexpr int kFlags = O_RDWR | O_CLOEXEC | O_NOFOLLOW;
  fd = open(path.c_str(), kFlags | O_CREAT | O_EXCL, 0666);
  if (fd >= 0) return {};
  if (errno == EEXIST) fd = open(path.c_str(), kFlags);
  struct stat file {};
  if (fd < 0 || fstat(fd, &file) != 0) return system_error("create", path);
  // Elsewhere whoever can do that can replace the result too, and network mounts misreport owners.
  const bool trusted = file.st_uid == geteuid() || !in_sticky_folder(path);
  if (S_ISREG(file.st_mode) && file.st_nlink <= 1 && trusted) return {};
  close(std::exchange(fd, -1));
  return Error{Fault::kLocal, printable(path) + " is in the way, and is not this user's own file"};
}

class FileOutput final : public Output {
 public:
  FileOutput(const std::string& path, std::string key)
      : path_(path),
        part_path_(stem_of(path) + ".tiercache-part"),
        note_path_(stem_of(path) + ".tiercache-resume"),
        key_(std::move(key)) {
    XXH3_64bits_reset(checksum_.get());
  }

  ~FileOutput() override {
    if (locked_ && (length_ == 0 || !resumable_)) {
      if (note_ >= 0) unlink(note_path_.c_str());
      unlink(part_path_.c_str());
    }
    if (note_ >= 0) close(note_);
    if (part_ >= 0) close(part_);
  }

  Status open() {
    if (Status opened = open_own(part_path_, part_); !opened) return opened;
    // Whoever held the lock may have renamed the file between our opening and locking it.
    struct stat ours {};
    struct stat named {};
    if ((flock(part_, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) ||
        fstat(part_, &ours) != 0 || lstat(part_path_.c_str(), &named) != 0 ||
        ours.st_ino != named.st_ino) {
      return Error{Fault::kLocal, "another download is writing " + printable(path_)};
    }
    locked_ = true;
    // The new file is as private, or as executable, as the one that it replaces.
    if (struct stat old{}; stat(path_.c_str(), &old) == 0) fchmod(part_, old.st_mode & 0777);
    return open_own(note_path_, note_);
  }

  std::optional<Holding> recover(const std::function<void(std::string_view)>& see) override {
    std::string note(kMaxNoteSize, '\0');
    const ssize_t size = pread(note_, note.data(), note.size(), 0);
    Mark mark;
    if (size <= static_cast<ssize_t>(sizeof mark)) return std::nullopt;
    std::memcpy(&mark, note.data(), sizeof mark);
    label_ = note.substr(sizeof mark, static_cast<size_t>(size) - sizeof mark);
    auto holding = decode_label(label_, key_);
    if (!holding || mark.length == 0) return std::nullopt;
    std::string buffer(kBlockSize, '\0');
    while (length_ < mark.length) {
      const ssize_t got = read(part_, buffer.data(), std::min(kBlockSize, mark.length - length_));
      if (got <= 0) return std::nullopt;
      const std::string_view data(buffer.data(), static_cast<size_t>(got));
      count(data);
      see(data);
    }
    if (current_mark().checksum != mark.checksum ||
        ftruncate(part_, static_cast<off_t>(length_)) != 0) {
      return std::nullopt;
    }
    resumable_ = holding->version.identifiable();
    holding->length = length_;
    return holding;
  }

  Status label(const Version& version, uint64_t begin) override {
    resumable_ = version.identifiable();
    label_ = encode_label(key_, version, begin);
    if (Status saved = save(label_.data(), label_.size(), sizeof(Mark)); !saved) return saved;
    if (ftruncate(note_, static_cast<off_t>(sizeof(Mark) + label_.size())) != 0) {
      return system_error("write", note_path_);
    }
    return save_mark();
  }

  Status write(std::string_view data) override {
    if (Status written = write_all(part_, data, path_); !written) return written;
    count(data);
    return save_mark();
  }

  bool can_rewind() const override { return true; }

  Status rewind() override {
    length_ = 0;
    XXH3_64bits_reset(checksum_.get());
    // Truncating even an empty file would make ext4 flush it when it is closed.
    if (lseek(part_, 0, SEEK_END) == 0) return {};
    if (ftruncate(part_, 0) != 0 || lseek(part_, 0, SEEK_SET) != 0) {
      return system_error("write", path_);
    }
    return {};
  }

  Status commit() override {
    // NFS reports failed writes on close. Closing a duplicate keeps the lock.
    if (close(dup(part_)) != 0) return system_error("write", path_);
    resumable_ = false;
    unlink(note_path_.c_str());
    if (std::rename(part_path_.c_str(), path_.c_str()) != 0) return system_error("replace", path_);
    locked_ = false;
    return {};
  }

 private:
  void count(std::string_view data) {
    XXH3_64bits_update(checksum_.get(), data.data(), data.size());
    length_ += data.size();
  }

  Mark current_mark() const { return {length_, xxh3(label_, XXH3_64bits_digest(checksum_.get()))}; }

  Status save_mark() {
    const Mark mark = current_mark();
    return save(&mark, sizeof mark, 0);
  }

  Status save(const void* bytes, size_t size, off_t offset) {
    if (pwrite(note_, bytes, size, offset) < 0) return system_error("write", note_path_);
    return {};
  }

  const std::string path_;
  const std::string part_path_;
  const std::string note_path_;
  const std::string key_;
  int part_ = -1;
  int note_ = -1;
  bool locked_ = false;  // the two names are ours to remove
  bool resumable_ = false;
  std::string label_;
  uint64_t length_ = 0;
  const std::unique_ptr<XXH3_state_t, XXH_errorcode (*)(XXH3_state_t*)> checksum_{
      XXH3_createState(), XXH3_freeState};
};

}  // namespace

Result<std::unique_ptr<Output>> open_file_output(const std::string& path, std::string request_key) {
  auto output = std::make_unique<FileOutput>(path, std::move(request_key));
  if (const Status opened = output->open(); !opened) return opened.error();
  return std::unique_ptr<Output>(std::move(output));
}

}  // namespace tiercache::client
