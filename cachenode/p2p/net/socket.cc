#include "cachenode/p2p/net/socket.h"

#include <arpa/inet.h>
#include <net/if.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cstring>
#include <system_error>

namespace tiercache::p2p {
namespace {

// The DSCP that deploy/intercept gives a SYN which it diverts. That SYN goes no further.
constexpr unsigned kFromInside = 0x3b;
constexpr unsigned kFromOutside = 0x37;
constexpr uint16_t kDiscoveryPort = 6771;

union SocketAddress {
  sockaddr any;
  sockaddr_in v4;
  sockaddr_in6 v6;
};

SocketAddress address_of(const Endpoint& endpoint) {
  SocketAddress address{.v6 = {}};
  if (endpoint.address.is_v4()) {
    address.v4 = {AF_INET, htons(endpoint.port), {}, {}};
    std::memcpy(&address.v4.sin_addr, &endpoint.address.bytes[12], 4);
  } else {
    address.v6 = {AF_INET6, htons(endpoint.port), 0, {}, 0};
    std::memcpy(&address.v6.sin6_addr, endpoint.address.bytes.data(), 16);
  }
  return address;
}

std::optional<Endpoint> endpoint_of(int socket, int (*ask)(int, sockaddr*, socklen_t*)) {
  SocketAddress address{};
  socklen_t size = sizeof address;
  const auto ip = ask(socket, &address.any, &size) == 0 ? IpAddress::of(address.any) : std::nullopt;
  if (!ip) return std::nullopt;
  return Endpoint{
      *ip, ntohs(address.any.sa_family == AF_INET ? address.v4.sin_port : address.v6.sin6_port)};
}

template <typename Value>
bool set_option(int socket, int level, int option, const Value& value) {
  return setsockopt(socket, level, option, &value, sizeof value) == 0;
}

Descriptor open_socket(const IpAddress& address, int type) {
  Descriptor opened(
      socket(address.is_v4() ? AF_INET : AF_INET6, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (opened && !address.is_v4()) set_option(opened.get(), IPPROTO_IPV6, IPV6_V6ONLY, 1);
  if (opened) set_option(opened.get(), SOL_SOCKET, SO_REUSEADDR, 1);
  return opened;
}

bool bind_to(int socket, const Endpoint& endpoint) {
  const SocketAddress address = address_of(endpoint);
  return bind(socket, &address.any, sizeof address) == 0;
}

bool make_transparent(int socket, const IpAddress& address) {
  return address.is_v4() ? set_option(socket, IPPROTO_IP, IP_TRANSPARENT, 1)
                         : set_option(socket, IPPROTO_IPV6, IPV6_TRANSPARENT, 1);
}

// An idle connection is its ends' business, so it lasts until one of them has vanished.
void tune(int socket) {
  set_option(socket, IPPROTO_TCP, TCP_NODELAY, 1);
  set_option(socket, SOL_SOCKET, SO_KEEPALIVE, 1);
  set_option(socket, IPPROTO_TCP, TCP_KEEPIDLE, 600);
  reset_on_close(socket, true);
}

Error failure(const std::string& what) {
  const std::string hint = errno == EPERM ? " (it needs CAP_NET_ADMIN)" : "";
  return {Fault::kLocal, what + ": " + std::generic_category().message(errno) + hint};
}

std::optional<Side> side_in_syn(int socket) {
  std::array<uint8_t, 512> syn{};
  socklen_t size = syn.size();
  if (getsockopt(socket, IPPROTO_TCP, TCP_SAVED_SYN, syn.data(), &size) != 0 || size < 2)
    return std::nullopt;
  const unsigned dscp = syn[0] >> 4 == 4 ? syn[1] >> 2 : (syn[0] & 15) << 2 | syn[1] >> 6;
  if (dscp != kFromInside && dscp != kFromOutside) return std::nullopt;
  return dscp == kFromInside ? kInside : kOutside;
}

// The route to an address of this machine starts from that very address.
bool is_own(const Endpoint& endpoint) {
  const Descriptor probe = open_socket(endpoint.address, SOCK_DGRAM);
  const SocketAddress address = address_of(endpoint);
  if (endpoint.address.is_loopback() || connect(probe.get(), &address.any, sizeof address) != 0)
    return true;
  const auto from = endpoint_of(probe.get(), getsockname);
  return !from || from->address == endpoint.address;
}

}  // namespace

Descriptor::~Descriptor() {
  if (number_ >= 0) close(number_);
}

Result<Descriptor> listen_transparently(const Endpoint& where) {
  Descriptor listener = open_socket(where.address, SOCK_STREAM);
  const int socket = listener.get();
  if (!listener || !make_transparent(socket, where.address) ||
      !set_option(socket, IPPROTO_TCP, TCP_SAVE_SYN, 1) || !bind_to(socket, where) ||
      listen(socket, SOMAXCONN) != 0) {
    return failure("cannot intercept on " + HostPort{where.address.str(), where.port}.str());
  }
  tune(socket);
  return listener;
}

std::optional<Arrival> examine(int socket) {
  const auto source = endpoint_of(socket, getpeername);
  const auto destination = endpoint_of(socket, getsockname);
  if (!source || !destination || is_own(*destination)) return std::nullopt;
  return Arrival{*source, *destination, side_in_syn(socket)};
}

Descriptor connect_to(const Endpoint& destination, const std::optional<Endpoint>& source) {
  Descriptor opened = open_socket(destination.address, SOCK_STREAM);
  const int socket = opened.get();
  // A service of this machine may have the source's port; then the address alone is kept.
  if (source && !(make_transparent(socket, source->address) &&
                  (bind_to(socket, *source) || bind_to(socket, {source->address, 0})))) {
    return {};
  }
  tune(socket);
  set_option(socket, IPPROTO_TCP, TCP_SYNCNT, 4);
  const SocketAddress address = address_of(destination);
  if (connect(socket, &address.any, sizeof address) != 0 && errno != EINPROGRESS) return {};
  return opened;
}

void reset_on_close(int socket, bool reset) {
  set_option(socket, SOL_SOCKET, SO_LINGER, linger{reset ? 1 : 0, 0});
}

Result<Descriptor> listen_for_announcements(const std::string& interface, bool v6) {
  const Endpoint group{*IpAddress::parse(v6 ? "ff15::efc0:988f" : "239.192.152.143"),
                       kDiscoveryPort};
  const SocketAddress address = address_of(group);
  const unsigned index = if_nametoindex(interface.c_str());
  Descriptor listener = index == 0 ? Descriptor() : open_socket(group.address, SOCK_DGRAM);
  const int socket = listener.get();
  const bool joined = listener && set_option(socket, SOL_SOCKET, SO_BINDTOIFINDEX, index) &&
                      bind_to(socket, group) &&
                      (v6 ? set_option(socket, IPPROTO_IPV6, IPV6_JOIN_GROUP,
                                       ipv6_mreq{address.v6.sin6_addr, index})
                          : set_option(socket, IPPROTO_IP, IP_ADD_MEMBERSHIP,
                                       ip_mreqn{address.v4.sin_addr, {}, static_cast<int>(index)}));
  if (!joined) return failure("cannot hear announcements on " + interface);
  return listener;
}

std::optional<std::pair<IpAddress, std::string>> receive_datagram(int socket) {
  std::string datagram(1500, '\0');
  SocketAddress from{};
  socklen_t size = sizeof from;
  const ssize_t got = recvfrom(socket, datagram.data(), datagram.size(), 0, &from.any, &size);
  if (got < 0) return std::nullopt;
  datagram.resize(got);
  return std::pair(IpAddress::of(from.any).value_or(IpAddress()), std::move(datagram));
}

}  // namespace tiercache::p2p
