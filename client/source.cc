#include "client/source.h"

#include <cstdio>

#include "common/hash.h"
#include "common/text.h"

namespace tiercache::client {

bool Version::same_as(const Version& other) const {
  if (size && other.size && size != other.size) return false;
  if (!digest.empty() && !other.digest.empty()) return digest == other.digest;
  if (!id.empty() && !other.id.empty()) return id == other.id;
  return !validator.empty() && validator == other.validator && source == other.source;
}

std::string Version::content_id() const {
  constexpr size_t kIdBytes = 16;
  if (!digest.empty()) return digest;
  if (!id.empty()) return id;
  if (validator.empty()) return "ver:" + to_hex(random_bytes(kIdBytes));
  const std::string facts = source + '\n' + validator + '\n' + (size ? std::to_string(*size) : "");
  return "ver:" + to_hex(sha256(facts).substr(0, kIdBytes));
}

bool is_quoted_etag(std::string_view etag) {
  return etag.size() >= 2 && etag.starts_with('"') && etag.ends_with('"') &&
         printable(etag) == etag;
}

std::string in_seconds(Millis time) {
  std::array<char, 32> text{};
  std::snprintf(text.data(), text.size(), "%g s", static_cast<double>(time.count()) / 1000);
  return text.data();
}

}  // namespace tiercache::client
