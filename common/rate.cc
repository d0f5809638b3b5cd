#include "common/rate.h"

#include "common/text.h"

namespace tiercache {

Result<uint64_t> parse_rate(std::string_view text) {
  std::string size(trim(text));
  const auto drop = [&](std::string_view end) {
    const bool found = to_lower(size).ends_with(end);
    if (found) size.resize(size.size() - end.size());
    return found;
  };
  const bool per_second = drop("/s") || drop("ps");
  if (size.ends_with("ib") && size == to_lower(size)) size.back() = 'B';
  // Elsewhere "10mb" is a size in any letter case. Here only "MB" cannot mean bits.
  const bool bits = drop("bits") || drop("bit") ||
                    (size.ends_with('b') && (per_second || size != to_lower(size)) && drop("b"));
  if (size.ends_with('b') && !bits)
    return invalid(quoted(text) + " could be bits or bytes; end it in bit or B");
  const auto amount = parse_size(bits ? size + "B" : size);
  if (!amount) return invalid(quoted(text) + " is not a rate such as 10MiB/s or 100Mbit/s");
  const uint64_t rate = bits ? *amount / 8 : *amount;
  if (rate < kKiB) return invalid(quoted(text) + " is less than the minimum of 1 KiB/s");
  return rate;
}

}  // namespace tiercache
