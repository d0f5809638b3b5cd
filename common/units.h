// Sizes and durations as people write them.
#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

#include "common/result.h"

namespace tiercache {

inline constexpr uint64_t kKiB = 1 << 10;
inline constexpr uint64_t kMiB = 1 << 20;
inline constexpr uint64_t kGiB = 1 << 30;

using Millis = std::chrono::milliseconds;

// "512MiB", "1.5 TB" or plain bytes, in any letter case. A lone K, M, G, T or P is binary.
Result<uint64_t> parse_size(std::string_view text);
// "1.5 MiB"
std::string format_size(uint64_t bytes);

// "250ms", "90s", "5m", "2h", "7d" or plain seconds.
Result<Millis> parse_duration(std::string_view text);

}  // namespace tiercache
