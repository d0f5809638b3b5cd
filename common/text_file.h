// Reads text files as people save them.
#pragma once

#include <cstdint>
#include <string>

#include "common/result.h"

namespace tiercache {

// UTF-8 with "\n" line ends, from UTF-8 or UTF-16 (with or without a byte-order mark) and any
// line ends. Bytes of other encodings pass unchanged.
Result<std::string> decode_text(std::string bytes);

// The decoded text of a file of at most `size_limit` bytes. Errors name the file.
Result<std::string> read_text_file(const std::string& path, uint64_t size_limit);

}  // namespace tiercache
