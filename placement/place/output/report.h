// A plan as one HTML page that loads nothing and runs no script.
#pragma once

#include <string>

#include "placement/place/output/summary.h"

namespace tiercache::place {

// The plan must have been made with `Settings::report` set.
std::string html_report(const Summary& summary);

}  // namespace tiercache::place
