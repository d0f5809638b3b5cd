// The socket calls behind transparent interception. Linux only.
#pragma once

#include <optional>
#include <string>
#include <utility>

#include "cachenode/p2p/protocol.h"
#include "common/address.h"

namespace tiercache::p2p {

// Owns a file descriptor.
class Descriptor {
 public:
  Descriptor() = default;
  explicit Descriptor(int number) : number_(number) {}
  Descriptor(Descriptor&& from) noexcept : number_(from.release()) {}
  Descriptor& operator=(Descriptor from) noexcept {
    std::swap(number_, from.number_);
    return *this;
  }
  ~Descriptor();

  explicit operator bool() const { return number_ >= 0; }
  int get() const { return number_; }
  int release() { return std::exchange(number_, -1); }

 private:
  int number_ = -1;
};

struct Endpoint {
  IpAddress address;
  uint16_t port = 0;
};

// All sockets are non-blocking. Errors are kLocal.
Result<Descriptor> listen_transparently(const Endpoint& where);

// A connection that was on its way elsewhere.
struct Arrival {
  Endpoint source;
  Endpoint destination;
  std::optional<Side> opened_by;  // absent unless the rules of deploy/intercept have said
};
// Absent if it has ended already, or was addressed to this machine, which would make a loop.
std::optional<Arrival> examine(int socket);

// Starts to connect, as `source` if there is one. The result is empty if that fails at once.
Descriptor connect_to(const Endpoint& destination, const std::optional<Endpoint>& source);
// Whether closing the socket resets its connection. It does on all that are made or accepted here,
// so that the node's death cannot pass for the orderly end of a stream.
void reset_on_close(int socket, bool reset);

// Receives the announcements of BEP 14 on an interface.
Result<Descriptor> listen_for_announcements(const std::string& interface, bool v6);
// The next one, with its sender.
std::optional<std::pair<IpAddress, std::string>> receive_datagram(int socket);

}  // namespace tiercache::p2p
