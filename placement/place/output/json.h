// A plan for programs. docs/planning.md lists the fields.
#pragma once

#include <string>

#include "placement/place/output/summary.h"

namespace tiercache::place {

std::string to_json(const Summary& summary);

}  // namespace tiercache::place
