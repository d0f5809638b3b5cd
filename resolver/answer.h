// Reads DNS replies. The parsers of c-ares 1.18 would drop the TTLs of SRV records.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/address.h"
#include "common/result.h"

namespace tiercache::resolver {

// The values are those on the wire.
enum class RecordType : uint16_t { kA = 1, kAaaa = 28, kSrv = 33 };

struct Service {
  uint16_t priority = 0;
  uint16_t weight = 0;
  HostPort target;  // in lower case, without a final dot; the host is empty for the "." target

  auto operator<=>(const Service&) const = default;  // NOLINT(modernize-use-nullptr)
};

// The records of the name and type asked for, sorted, so that their order on the wire is of no
// account. There are none if the name or the type does not exist.
struct Answer {
  std::vector<Service> services;
  std::vector<IpAddress> addresses;
  // The least TTL among the records and the aliases that led to them. Without records, how long
  // their absence holds (RFC 2308), if the server said.
  std::optional<uint32_t> ttl_seconds;

  bool empty() const { return services.empty() && addresses.empty(); }
};

// Fails if the message is malformed, or reports an error other than "no such name".
Result<Answer> parse_answer(std::string_view message);

}  // namespace tiercache::resolver
