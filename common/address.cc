#include "common/address.h"

#include <arpa/inet.h>

#include <algorithm>
#include <cstring>
#include <vector>

#include "common/text.h"

namespace tiercache {
namespace {

constexpr size_t kV4Offset = 12;

IpAddress from_v4(const void* four_bytes) {
  IpAddress address;
  address.bytes[10] = address.bytes[11] = 0xff;
  std::memcpy(&address.bytes[kV4Offset], four_bytes, 4);
  return address;
}

std::vector<Cidr> networks(std::string_view list) {
  std::vector<Cidr> parsed;
  for (const auto text : split(list, ' ')) parsed.push_back(*Cidr::parse(text));
  return parsed;
}

bool within(const std::vector<Cidr>& list, const IpAddress& address) {
  return std::any_of(list.begin(), list.end(),
                     [&](const Cidr& network) { return network.contains(address); });
}

}  // namespace

std::optional<IpAddress> IpAddress::parse(std::string_view text) {
  if (text.find('\0') != std::string_view::npos) return std::nullopt;
  const std::string terminated(text);
  IpAddress address;
  if (inet_pton(AF_INET6, terminated.c_str(), address.bytes.data()) == 1) return address;
  if (inet_pton(AF_INET, terminated.c_str(), address.bytes.data()) == 1) {
    return from_v4(address.bytes.data());
  }
  return std::nullopt;
}

std::optional<IpAddress> IpAddress::of(const sockaddr& address) {
  if (address.sa_family == AF_INET) {
    return from_v4(&reinterpret_cast<const sockaddr_in&>(address).sin_addr);
  }
  if (address.sa_family != AF_INET6) return std::nullopt;
  IpAddress v6;
  std::memcpy(v6.bytes.data(), &reinterpret_cast<const sockaddr_in6&>(address).sin6_addr, 16);
  return v6;
}

bool IpAddress::is_v4() const { return *this == from_v4(&bytes[kV4Offset]); }

bool IpAddress::is_loopback() const {
  static const auto loopback = networks("127.0.0.0/8 ::1");
  return within(loopback, *this);
}

bool IpAddress::is_public() const {
  static const auto special = networks(
      "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 "
      "192.168.0.0/16 198.18.0.0/15 224.0.0.0/3 2001::/32");
  static const auto nat64 = networks("64:ff9b::/96");
  static const auto six_to_four = networks("2002::/16");
  static const auto global_v6 = networks("2000::/3");
  if (within(nat64, *this)) return from_v4(&bytes[kV4Offset]).is_public();
  if (within(six_to_four, *this)) return from_v4(&bytes[2]).is_public();
  return !within(special, *this) && (is_v4() || within(global_v6, *this));
}

std::string IpAddress::str() const {
  std::array<char, INET6_ADDRSTRLEN> text{};
  const bool v4 = is_v4();
  return inet_ntop(v4 ? AF_INET : AF_INET6, &bytes[v4 ? kV4Offset : 0], text.data(), text.size());
}

Result<Cidr> Cidr::parse(std::string_view text) {
  const size_t slash = text.find('/');
  const auto base = IpAddress::parse(text.substr(0, slash));
  const unsigned width = text.find(':') == std::string_view::npos ? 32 : 128;
  const auto bits =
      slash == std::string_view::npos ? width : parse_unsigned(text.substr(slash + 1));
  if (!base || !bits || *bits > width) {
    return invalid(quoted(text) + " is not a network such as 10.0.0.0/8 or fd00::/8");
  }
  return Cidr{*base, static_cast<unsigned>(*bits) + 128 - width};
}

bool Cidr::contains(const IpAddress& address) const {
  const unsigned whole = bits / 8;
  if (std::memcmp(base.bytes.data(), address.bytes.data(), whole) != 0) return false;
  return bits % 8 == 0 || (base.bytes[whole] ^ address.bytes[whole]) >> (8 - bits % 8) == 0;
}

Result<HostPort> HostPort::parse(std::string_view text) {
  const auto malformed = [&] { return invalid(quoted(text) + " is not host:port"); };
  const size_t colon = text.rfind(':');
  if (colon == std::string_view::npos) return malformed();
  std::string host = to_lower(text.substr(0, colon));
  const auto port = parse_unsigned(text.substr(colon + 1));
  if (host.starts_with('[') && host.ends_with(']')) {
    host = host.substr(1, host.size() - 2);
    if (!IpAddress::parse(host)) return malformed();
  } else if (host.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789.-_") != host.npos) {
    return malformed();
  }
  if (host.empty() || !port || *port > 65535) return malformed();
  return HostPort{host, static_cast<uint16_t>(*port)};
}

std::string HostPort::str() const {
  const bool v6 = host.find(':') != std::string::npos;
  return (v6 ? "[" + host + "]" : host) + ":" + std::to_string(port);
}

}  // namespace tiercache
