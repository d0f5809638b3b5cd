// Messages as JSON for scripts.
#pragma once

#include <string>
#include <string_view>

namespace google::protobuf {
class Message;
}

namespace tiercache {

// Unlike Protocol Buffers' own mapping, it keeps the fields' names and writes every field, numbers
// as numbers, and TIER_STUB as "stub". What is absent or unspecified is null. For messages without
// maps and floating point.
std::string to_json(const google::protobuf::Message& message);
// What is not UTF-8 is replaced.
std::string to_json(std::string_view text);

}  // namespace tiercache
