// `tiercache-plan place`
#pragma once

#include "placement/command.h"

namespace tiercache::place {

plan::Command command();

}  // namespace tiercache::place
