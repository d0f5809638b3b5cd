// What a node answers to its operator, as text for people. None ends in a newline.
#pragma once

#include <string>

#include "common/result.h"
#include "tiercache/v1/admin.pb.h"

namespace tiercache::cli {

std::string as_text(const v1::PurgeResponse& purge);
std::string as_text(const v1::NodeStatus& status);
std::string as_text(const v1::TraceResponse& trace);
std::string prefetch_as_json(const std::string& name, const v1::PrefetchProgress& progress,
                             const Status& status);

}  // namespace tiercache::cli
