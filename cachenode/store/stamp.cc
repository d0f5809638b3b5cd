#include "cachenode/store/stamp.h"

#include <fcntl.h>
#include <unistd.h>

#include <filesystem>

#include "common/text.h"
#include "common/text_file.h"

namespace tiercache::store {
namespace {

constexpr std::string_view kStampPrefix = "tiercache store format ";

Status write_stamp(const std::string& path) {
  const std::string text = std::string(kStampPrefix) + std::to_string(kFormatVersion) + "\n";
  const std::string draft = path + ".new";
  const int file = open(draft.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
  const bool written = file >= 0 &&
                       write(file, text.data(), text.size()) == static_cast<ssize_t>(text.size()) &&
                       fsync(file) == 0 && rename(draft.c_str(), path.c_str()) == 0;
  const int cause = errno;
  if (file >= 0) close(file);
  if (written) return {};
  return Error{Fault::kLocal,
               "cannot write " + path + ": " + std::generic_category().message(cause)};
}

Status check_stamp(const std::string& path) {
  const auto text = read_text_file(path, 4096);
  if (!text) return text.error();
  const std::string_view line = trim(std::string_view(*text).substr(0, text->find('\n')));
  const auto version =
      line.starts_with(kStampPrefix) ? parse_unsigned(line.substr(kStampPrefix.size())) : 0;
  if (version.value_or(0) == 0) return invalid(path + " is not the stamp of a tiercache store");
  if (*version > kFormatVersion) {
    return invalid(path + ": the store has format " + std::to_string(*version) +
                   ", and this release reads up to " + std::to_string(kFormatVersion) +
                   "; upgrade tiercached or use another --data-dir");
  }
  return {};
}

}  // namespace

Result<std::string> claim_directory(const std::string& directory) {
  const std::string stamp = directory + "/FORMAT";
  const std::string database = directory + "/db";
  std::error_code error;
  std::filesystem::create_directories(directory, error);
  if (error) return Error{Fault::kLocal, "cannot create " + directory + ": " + error.message()};
  const bool stamped = std::filesystem::exists(stamp, error);
  if (!stamped && std::filesystem::exists(database, error)) {
    return invalid(database + " exists but " + stamp + " does not, so it is not a tiercache store");
  }
  if (const Status status = stamped ? check_stamp(stamp) : write_stamp(stamp); !status) {
    return status.error();
  }
  return database;
}

}  // namespace tiercache::store
