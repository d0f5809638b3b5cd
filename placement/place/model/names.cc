#include "placement/place/model/names.h"

#include <unicode/bytestream.h>
#include <unicode/normalizer2.h>
#include <unicode/ustring.h>

#include <algorithm>

#include "common/text.h"

namespace tiercache::place {
namespace {

bool is_ascii(std::string_view text) {
  return std::none_of(text.begin(), text.end(), [](char c) { return (c & 0x80) != 0; });
}

}  // namespace

bool is_utf8(std::string_view text) {
  if (is_ascii(text)) return true;
  UErrorCode status = U_ZERO_ERROR;
  u_strFromUTF8(nullptr, 0, nullptr, text.data(), static_cast<int32_t>(text.size()), &status);
  return status != U_INVALID_CHAR_FOUND;
}

std::string clean_name(std::string_view text) {
  text = trim(text);
  if (is_utf8(text)) return std::string(text);
  std::string name;
  for (const char c : text) {
    const auto byte = static_cast<unsigned char>(c);
    if (byte >= 0x80) name += static_cast<char>(0xC0 | byte >> 6);
    name += static_cast<char>(byte >= 0x80 ? byte & 0xBF : byte);
  }
  return name;
}

std::string folded(std::string_view name) {
  name = trim(name);
  if (name.ends_with('.')) name.remove_suffix(1);
  if (is_ascii(name)) return to_lower(name);
  UErrorCode status = U_ZERO_ERROR;
  const icu::Normalizer2* normalizer = icu::Normalizer2::getNFKCCasefoldInstance(status);
  std::string result;
  icu::StringByteSink<std::string> sink(&result);
  if (U_SUCCESS(status)) {
    normalizer->normalizeUTF8(0, {name.data(), static_cast<int32_t>(name.size())}, sink, nullptr,
                              status);
  }
  return U_SUCCESS(status) ? result : to_lower(name);
}

}  // namespace tiercache::place
