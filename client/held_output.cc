// An output that lets nothing out until it has been verified.
#include <fcntl.h>
#include <unistd.h>

#include <cstdlib>

#include "client/output.h"

namespace tiercache::client {
namespace {

class HeldOutput final : public Output {
 public:
  HeldOutput(int file, std::string path, std::unique_ptr<Output> next)
      : file_(file), path_(std::move(path)), next_(std::move(next)) {}
  ~HeldOutput() override { close(file_); }

  Status write(std::string_view data) override { return write_all(file_, data, path_); }
  bool can_rewind() const override { return true; }

  Status rewind() override {
    const bool emptied = ftruncate(file_, 0) == 0 && lseek(file_, 0, SEEK_SET) == 0;
    return emptied ? Status() : system_error("empty", path_);
  }

  Status commit() override {
    std::string buffer(kMiB, '\0');
    for (off_t offset = 0;;) {
      const ssize_t size = pread(file_, buffer.data(), buffer.size(), offset);
      if (size < 0) return system_error("read", path_);
      if (size == 0) return next_->commit();
      if (Status written = next_->write({buffer.data(), static_cast<size_t>(size)}); !written)
        return written;
      offset += size;
    }
  }

 private:
  const int file_;
  const std::string path_;
  const std::unique_ptr<Output> next_;
};

}  // namespace

Result<std::unique_ptr<Output>> held_back(std::unique_ptr<Output> output) {
  if (output->can_rewind()) return output;
  const char* chosen = secure_getenv("TMPDIR");
  const std::string folder = chosen && *chosen ? chosen : "/var/tmp";  // /tmp may be in RAM
  std::string path = folder + "/tiercache-XXXXXX";
  const int file = mkostemp(path.data(), O_CLOEXEC);
  if (file < 0) return system_error("make a temporary file in", folder);
  unlink(path.c_str());
  return std::unique_ptr<Output>(
      std::make_unique<HeldOutput>(file, "a temporary file in " + folder, std::move(output)));
}

}  // namespace tiercache::client
