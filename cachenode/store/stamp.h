// The file that marks a data directory as a store, and gives its format.
#pragma once

#include <string>

#include "common/result.h"

namespace tiercache::store {

inline constexpr unsigned kFormatVersion = 1;

// Checks the stamp of `directory`, or creates both, and returns the path of the database in it.
// A newer format, or a database folder without a stamp, is refused and left untouched.
Result<std::string> claim_directory(const std::string& directory);

}  // namespace tiercache::store
