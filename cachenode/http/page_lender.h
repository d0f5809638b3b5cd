// Gives a socket the pages that hold a reply, in place of a copy.
#pragma once

#include <sys/uio.h>

#include <array>
#include <chrono>
#include <optional>
#include <span>

namespace tiercache::http {

// It holds a pipe, which is empty between calls. Not thread-safe.
class PageLender {
 public:
  PageLender();
  PageLender(const PageLender&) = delete;
  PageLender& operator=(const PageLender&) = delete;
  ~PageLender() { close_all(); }

  // False for good once the system has refused a call, as a container's filter may.
  bool usable() const { return bin_ >= 0; }
  // Writes to a non-blocking socket, and returns how much was taken; absent if the socket has
  // failed. The memory of `parts` must never be written to again.
  std::optional<size_t> send(int socket, std::span<const iovec> parts);

 private:
  void give_up();
  void close_all();

  std::array<int, 2> pipe_{-1, -1};
  int bin_ = -1;  // takes what the socket left in the pipe
};

// Whether lending or copying is cheaper depends on the processor, the kernel and the interface, so
// both are timed. Not thread-safe.
class LendOrCopy {
 public:
  // The cheaper way, but now and then the other.
  bool lends_next();
  void note(bool lent, size_t bytes, std::chrono::nanoseconds took);

 private:
  struct Cost {
    double nanoseconds = 0;
    double bytes = 0;
  };

  Cost lending_, copying_;
  unsigned writes_ = 0;
};

}  // namespace tiercache::http
