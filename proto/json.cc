#include "proto/json.h"

#include <google/protobuf/message.h>

#include <array>
#include <bit>

#include "common/text.h"

namespace tiercache {
namespace {

using Field = google::protobuf::FieldDescriptor;
using google::protobuf::Message;

std::string as_utf8(std::string_view text) {
  constexpr std::array<uint32_t, 5> kLeast{0, 0, 0x80, 0x800, 0x10000};  // by length
  std::string valid;
  while (!text.empty()) {
    const size_t ones = std::countl_one(static_cast<unsigned char>(text[0]));
    const size_t length = std::max<size_t>(ones, 1);
    bool sound = ones != 1 && length <= std::min<size_t>(text.size(), 4);
    uint32_t code = static_cast<unsigned char>(text[0]) & (0xffU >> ones);
    for (size_t i = 1; sound && i < length; ++i) {
      sound = (text[i] & 0xc0) == 0x80;
      code = code << 6 | (text[i] & 0x3f);
    }
    sound = sound && code >= kLeast[length] && code <= 0x10ffff && (code < 0xd800 || code > 0xdfff);
    valid += sound ? text.substr(0, length) : "\ufffd";
    text.remove_prefix(sound ? length : 1);
  }
  return valid;
}

// Of a repeated field, the element at `index`.
std::string value_of(const Message& message, const Field* field, int index) {
  const auto& get = *message.GetReflection();
  const bool one = !field->is_repeated();
  if (one && field->has_presence() && !get.HasField(message, field)) return "null";
  const auto read = [&](auto single, auto repeated) -> decltype(auto) {
    return one ? (get.*single)(message, field) : (get.*repeated)(message, field, index);
  };
  using Get = google::protobuf::Reflection;
  switch (field->cpp_type()) {
    case Field::CPPTYPE_UINT32:
      return std::to_string(read(&Get::GetUInt32, &Get::GetRepeatedUInt32));
    case Field::CPPTYPE_UINT64:
      return std::to_string(read(&Get::GetUInt64, &Get::GetRepeatedUInt64));
    case Field::CPPTYPE_INT64:
      return std::to_string(read(&Get::GetInt64, &Get::GetRepeatedInt64));
    case Field::CPPTYPE_BOOL:
      return read(&Get::GetBool, &Get::GetRepeatedBool) ? "true" : "false";
    case Field::CPPTYPE_STRING:
      return to_json(read(&Get::GetString, &Get::GetRepeatedString));
    case Field::CPPTYPE_ENUM: {
      const auto* value = field->enum_type()->FindValueByNumber(
          read(&Get::GetEnumValue, &Get::GetRepeatedEnumValue));
      if (value == nullptr || value->number() == 0) return "null";
      return to_json(to_lower(value->name().substr(value->name().find('_') + 1)));
    }
    case Field::CPPTYPE_MESSAGE:
      return to_json(one ? get.GetMessage(message, field)
                         : get.GetRepeatedMessage(message, field, index));
    default:
      return "null";
  }
}

}  // namespace

std::string to_json(std::string_view text) {
  std::string json = "\"";
  for (const char c : as_utf8(text)) {
    const bool plain = static_cast<unsigned char>(c) >= ' ' && c != '"' && c != '\\';
    plain ? json += c : json.append("\\u00").append(to_hex({&c, 1}));
  }
  return json + '"';
}

std::string to_json(const Message& message) {
  std::string json = "{";
  for (int i = 0; i < message.GetDescriptor()->field_count(); ++i) {
    const Field* field = message.GetDescriptor()->field(i);
    json += (i > 0 ? "," : "") + to_json(field->name()) + ":";
    if (!field->is_repeated()) {
      json += value_of(message, field, 0);
      continue;
    }
    json += '[';
    for (int at = 0; at < message.GetReflection()->FieldSize(message, field); ++at)
      json += (at > 0 ? "," : "") + value_of(message, field, at);
    json += ']';
  }
  return json + '}';
}

}  // namespace tiercache
