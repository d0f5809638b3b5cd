#include <algorithm>
#include <cstdint>
#include <cstdlib>

#include "resolver/answer.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const auto answer =
      tiercache::resolver::parse_answer({reinterpret_cast<const char*>(data), size});
  if (!answer || answer->empty()) return 0;
  const bool sound = answer->ttl_seconds && *answer->ttl_seconds <= INT32_MAX &&
                     (answer->services.empty() || answer->addresses.empty()) &&
                     std::is_sorted(answer->services.begin(), answer->services.end());
  if (!sound) std::abort();
  return 0;
}
