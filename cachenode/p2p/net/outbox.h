// Bytes on their way to one socket: composed in memory, or spliced through a pipe.
#pragma once

#include <sys/types.h>

#include <deque>
#include <vector>

#include "cachenode/p2p/net/socket.h"
#include "cachenode/store/bytes.h"

namespace tiercache::p2p {

// Stays on one thread. It holds neither memory nor a pipe while it is empty.
class Outbox {
 public:
  void append(std::string_view data);
  void append(Bytes bytes);
  // Moves what `socket` has into the outbox, which is empty, without copying. As read(2).
  ssize_t splice_from(int socket);
  // Writes some of it. As write(2).
  ssize_t write_to(int socket);

  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }

 private:
  struct Pipe {
    Descriptor out;
    Descriptor in;
  };
  static std::vector<Pipe>& idle_pipes();
  void return_pipe();

  std::deque<Bytes> parts_;
  std::shared_ptr<Buffer> buffer_;  // where copies go
  size_t used_ = 0;
  Pipe pipe_;
  size_t size_ = 0;
};

// Room for one read, shared by the thread's connections.
std::string& scratch();

}  // namespace tiercache::p2p
