// Names as people type them.
#pragma once

#include <string>
#include <string_view>

namespace tiercache::place {

bool is_utf8(std::string_view text);

// Trimmed, and in UTF-8: text that is not is taken for Latin-1, as GML and SNDlib prescribe.
std::string clean_name(std::string_view text);

// Equal for names that differ only in letter case, in how Unicode composes them, or in a final dot.
std::string folded(std::string_view name);

}  // namespace tiercache::place
