// What operators type and save: lists, torrents with web seeds, purge patterns and rates.
#include <cstdint>
#include <cstdlib>

#include "cachenode/core/purge.h"
#include "client/cli/wish_list.h"
#include "common/name.h"
#include "common/rate.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace tiercache;
  const std::string input(reinterpret_cast<const char*>(data), size);
  if (cli::WishList list; list.add_content(input, "file")) {
    for (const cli::Wish& wish : list.wishes) {
      if (wish.names.empty() || (list.torrents.empty() && !Name::parse(wish.names[0])))
        std::abort();
    }
  }
  for (const bool exact : {false, true}) {
    const auto pattern = Pattern::parse(input, exact);
    if (pattern && has_signed_query(pattern->text)) std::abort();
    if (pattern && pattern->text.empty() && input.find('*') == input.npos) std::abort();
  }
  if (const auto rate = parse_rate(input); rate && *rate < kKiB) std::abort();
  return 0;
}
