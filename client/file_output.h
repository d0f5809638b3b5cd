// A regular file that appears only when it is whole, and whose download can be resumed.
#pragma once

#include <memory>
#include <string>

#include "client/output.h"

namespace tiercache::client {

// Bytes collect in PATH.tiercache-part, which is locked, and PATH.tiercache-resume says what they
// are. Both stay if the output is destroyed uncommitted with bytes worth resuming. They are
// recovered only under the same `request_key`.
Result<std::unique_ptr<Output>> open_file_output(const std::string& path, std::string request_key);

}  // namespace tiercache::client
