#include "common/text_file.h"

#include <iconv.h>
#include <sys/stat.h>

#include <array>
#include <cstdio>
#include <memory>
#include <system_error>

#include "common/text.h"
#include "common/units.h"

namespace tiercache {
namespace {

const char* wide_encoding(std::string_view bytes) {
  if (bytes.starts_with("\xFF\xFE")) return "UTF-16LE";
  if (bytes.starts_with("\xFE\xFF")) return "UTF-16BE";
  if (bytes.size() < 2 || (bytes[0] == 0) == (bytes[1] == 0)) return nullptr;
  return bytes[0] == 0 ? "UTF-16BE" : "UTF-16LE";
}

Result<std::string> to_utf8(std::string bytes, const char* encoding) {
  std::string text(2 * bytes.size(), '\0');
  char* in = bytes.data();
  char* out = text.data();
  size_t in_left = bytes.size();
  size_t out_left = text.size();
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<intptr_t>(converter) == -1) {
    return Error{Fault::kLocal, std::string("this system cannot convert ") + encoding};
  }
  iconv(converter, &in, &in_left, &out, &out_left);
  iconv_close(converter);
  if (in_left != 0) {
    return invalid(std::string("not valid ") + encoding + " at byte " +
                   std::to_string(bytes.size() - in_left));
  }
  text.resize(text.size() - out_left);
  return text;
}

}  // namespace

Result<std::string> decode_text(std::string bytes) {
  if (const char* encoding = wide_encoding(bytes)) {
    auto converted = to_utf8(std::move(bytes), encoding);
    if (!converted) return converted;
    bytes = *std::move(converted);
  }
  size_t kept = 0;
  for (size_t i = bytes.starts_with("\xEF\xBB\xBF") ? 3 : 0; i < bytes.size(); ++i) {
    if (bytes[i] != '\r') {
      bytes[kept++] = bytes[i];
    } else if (i + 1 == bytes.size() || bytes[i + 1] != '\n') {
      bytes[kept++] = '\n';
    }
  }
  bytes.resize(kept);
  return bytes;
}

Result<std::string> read_text_file(const std::string& path, uint64_t size_limit) {
  const auto failure = [&](const std::string& why) {
    return invalid(printable(path) + ": " + why);
  };
  const auto too_large = [&] {
    return failure("larger than the limit of " + format_size(size_limit));
  };
  const std::unique_ptr<FILE, int (*)(FILE*)> file(std::fopen(path.c_str(), "rbe"), std::fclose);
  if (!file) return failure(std::generic_category().message(errno));
  struct stat info {};
  if (fstat(fileno(file.get()), &info) == 0 && static_cast<uint64_t>(info.st_size) > size_limit &&
      S_ISREG(info.st_mode)) {
    return too_large();
  }
  std::string bytes;
  std::array<char, 65536> buffer;
  while (const size_t size = std::fread(buffer.data(), 1, buffer.size(), file.get())) {
    bytes.append(buffer.data(), size);
    if (bytes.size() > size_limit) return too_large();
  }
  if (std::ferror(file.get())) return failure(std::generic_category().message(errno));
  auto text = decode_text(std::move(bytes));
  if (!text) return failure(text.error().message);
  return text;
}

}  // namespace tiercache
