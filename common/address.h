// IP addresses, networks and host:port pairs.
#pragma once

#include <array>
#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "common/result.h"

struct sockaddr;

namespace tiercache {

// An IPv4 address is held in its IPv6-mapped form, so that both spellings are one address.
struct IpAddress {
  std::array<uint8_t, 16> bytes{};

  static std::optional<IpAddress> parse(std::string_view text);
  static std::optional<IpAddress> of(const sockaddr& address);

  bool is_v4() const;
  bool is_loopback() const;
  // False for loopback, link-local, private, multicast and reserved addresses, also where one is
  // embedded in a NAT64 or 6to4 address.
  bool is_public() const;
  std::string str() const;
  auto operator<=>(const IpAddress&) const = default;
};

struct Cidr {
  IpAddress base;
  unsigned bits = 128;  // of the IPv6 form

  // "10.0.0.0/8", "fd00::/8" or a single address.
  static Result<Cidr> parse(std::string_view text);
  bool contains(const IpAddress& address) const;
};

struct HostPort {
  std::string host;  // a name or an address, without brackets
  uint16_t port = 0;

  // "host:port" or "[v6]:port".
  static Result<HostPort> parse(std::string_view text);
  std::string str() const;
  auto operator<=>(const HostPort&) const = default;
};

}  // namespace tiercache
