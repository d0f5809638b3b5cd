#include "client/output.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <climits>
#include <cstring>

#include "client/file_output.h"
#include "common/hash.h"
#include "common/text.h"

namespace tiercache::client {
namespace {

constexpr int kMaxLinks = 40;
constexpr int kPollMs = 200;

class CallbackOutput final : public Output {
 public:
  explicit CallbackOutput(const std::function<Status(std::string_view)>& consume)
      : consume_(consume) {}
  Status write(std::string_view data) override { return consume_(data); }

 private:
  const std::function<Status(std::string_view)>& consume_;
};

class StreamOutput final : public Output {
 public:
  StreamOutput(int fd, bool owned, std::string path, const std::atomic<bool>* cancel)
      : fd_(fd), owned_(owned), path_(std::move(path)), cancel_(cancel) {}
  ~StreamOutput() override {
    if (owned_) close(fd_);
  }
  Status write(std::string_view data) override { return write_all(fd_, data, path_, cancel_); }
  bool can_rewind() const override { return path_ == "/dev/null"; }

 private:
  const int fd_;
  const bool owned_;
  const std::string path_;
  const std::atomic<bool>* const cancel_;
};

// Such a path stands for an open file, which must be written to rather than replaced.
bool is_descriptor(std::string_view path) {
  return path.starts_with("/dev/fd/") || path.starts_with("/proc/self/fd/");
}

// The file that `path` leads to through symbolic links, whether or not it exists.
std::string link_target(std::string path) {
  std::array<char, PATH_MAX> target{};
  for (int i = 0; i < kMaxLinks && !is_descriptor(path); ++i) {
    const ssize_t size = readlink(path.c_str(), target.data(), target.size());
    if (size <= 0) break;
    path.erase(target[0] == '/' ? 0 : path.rfind('/') + 1);
    path.append(target.data(), static_cast<size_t>(size));
  }
  return path;
}

// Tells requests for different bytes apart. A new token is no reason to start again.
std::string key_of(const Request& request, const Name& name) {
  const RangeSpec& range = request.range;
  std::string facts = name.text + '\n' + (range.from_end ? "-" : std::to_string(range.offset)) +
                      '\n' + std::to_string(range.length);
  for (const Header& header : request.headers) {
    if (iequals(header.name, "authorization")) continue;
    facts += '\n' + to_lower(header.name) + ':' + header.value;
  }
  return sha256(facts);
}

}  // namespace

std::string file_name_for(const Name& name) {
  std::string file = name.text;
  if (is_content_id(file)) {
    for (char& c : file) c = c == ':' ? '-' : c;
    return file;
  }
  file = file.substr(0, file.find('?'));
  file = file.substr(file.rfind('/') + 1);
  const std::string decoded = percent_decoded(file);
  if (decoded.empty() || decoded == "." || decoded == "..") return "index.html";
  return decoded.find('/') == std::string::npos && printable(decoded) == decoded ? decoded : file;
}

std::unique_ptr<Output> output_to(const std::function<Status(std::string_view)>& consume) {
  return std::make_unique<CallbackOutput>(consume);
}

std::unique_ptr<Output> output_to(int fd, const std::atomic<bool>* cancel) {
  return std::make_unique<StreamOutput>(fd, false, "the output", cancel);
}

Result<std::unique_ptr<Output>> output_to(std::string& path, const Request& request,
                                          const Name& name) {
  if (path.empty()) return invalid("the name of the output file is empty");
  struct stat file {};
  if (path.ends_with('/') || (stat(path.c_str(), &file) == 0 && S_ISDIR(file.st_mode))) {
    path = (path == "." ? "" : path.ends_with('/') ? path : path + "/") + file_name_for(name);
  }
  const bool exists = stat(path.c_str(), &file) == 0;
  if (exists ? access(path.c_str(), W_OK) != 0 : errno != ENOENT) {
    return system_error("write", path);
  }
  const std::string target = link_target(path);
  if (!exists || (S_ISREG(file.st_mode) && !is_descriptor(target))) {
    return open_file_output(target, key_of(request, name));
  }
  const int append = S_ISREG(file.st_mode) ? O_APPEND : 0;
  const int fd = open(path.c_str(), O_WRONLY | O_CLOEXEC | O_NOCTTY | append);
  if (fd < 0) return system_error("write", path);
  return std::unique_ptr<Output>(std::make_unique<StreamOutput>(fd, true, path, request.cancel));
}

Error system_error(const std::string& action, const std::string& path) {
  const char* cause = std::strerror(errno);
  return {Fault::kLocal, "cannot " + action + " " + printable(path) + ": " + cause};
}

Error cancelled() { return {Fault::kLocal, "the transfer was cancelled"}; }

Status write_all(int fd, std::string_view data, const std::string& path,
                 const std::atomic<bool>* cancel) {
  while (!data.empty()) {
    if (cancel != nullptr && *cancel) return cancelled();
    const ssize_t written = ::write(fd, data.data(), data.size());
    if (written >= 0) {
      data.remove_prefix(static_cast<size_t>(written));
    } else if (errno == EAGAIN) {
      pollfd writable{fd, POLLOUT, 0};
      poll(&writable, 1, kPollMs);
    } else if (errno != EINTR) {
      return system_error("write", path);
    }
  }
  return {};
}

}  // namespace tiercache::client
