#include "cachenode/p2p/net/outbox.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cstring>

namespace tiercache::p2p {
namespace {

constexpr size_t kLargestBuffer = 64 * kKiB;
constexpr int kPipeSize = 512 * kKiB;
constexpr size_t kMostIdlePipes = 8;
constexpr size_t kPartsPerWrite = 64;

}  // namespace

std::string& scratch() {
  thread_local std::string room(128 * kKiB, '\0');
  return room;
}

void Outbox::append(std::string_view data) {
  while (!data.empty()) {
    if (!buffer_ || used_ == buffer_->capacity()) {
      const size_t grown = buffer_ ? 2 * buffer_->capacity() : 512;
      buffer_ = Buffer::allocate(std::min(std::max(data.size(), grown), kLargestBuffer));
      used_ = 0;
    }
    const size_t size = std::min(data.size(), buffer_->capacity() - used_);
    std::memcpy(buffer_->data() + used_, data.data(), size);
    append(Bytes(buffer_, {buffer_->data() + used_, size}));
    used_ += size;
    data.remove_prefix(size);
  }
}

void Outbox::append(Bytes bytes) {
  size_ += bytes.size();
  if (parts_.empty() || !parts_.back().try_extend(bytes)) parts_.push_back(std::move(bytes));
}

std::vector<Outbox::Pipe>& Outbox::idle_pipes() {
  thread_local std::vector<Pipe> pipes;
  return pipes;
}

void Outbox::return_pipe() {
  Pipe pipe = std::move(pipe_);
  if (idle_pipes().size() < kMostIdlePipes) idle_pipes().push_back(std::move(pipe));
}

ssize_t Outbox::splice_from(int socket) {
  std::array<int, 2> ends{};
  if (!idle_pipes().empty()) {
    pipe_ = std::move(idle_pipes().back());
    idle_pipes().pop_back();
  } else if (pipe2(ends.data(), O_NONBLOCK | O_CLOEXEC) == 0) {
    pipe_ = {Descriptor(ends[0]), Descriptor(ends[1])};
    fcntl(ends[0], F_SETPIPE_SZ, kPipeSize);
  } else {
    const ssize_t got = recv(socket, scratch().data(), 16 * kKiB, 0);
    if (got > 0) append(std::string_view(scratch().data(), got));
    return got;
  }
  const ssize_t got =
      splice(socket, nullptr, pipe_.in.get(), nullptr, kPipeSize, SPLICE_F_NONBLOCK);
  const int error = errno;
  if (got > 0) {
    size_ = got;
  } else {
    return_pipe();
  }
  errno = error;
  return got;
}

ssize_t Outbox::write_to(int socket) {
  if (pipe_.out) {
    const ssize_t sent =
        splice(pipe_.out.get(), nullptr, socket, nullptr, size_, SPLICE_F_NONBLOCK);
    if (sent > 0 && (size_ -= sent) == 0) return_pipe();
    return sent;
  }
  std::array<iovec, kPartsPerWrite> vectors{};
  msghdr message{.msg_iov = vectors.data(), .msg_iovlen = std::min(parts_.size(), vectors.size())};
  for (size_t i = 0; i < message.msg_iovlen; ++i)
    vectors[i] = {const_cast<char*>(parts_[i].view().data()), parts_[i].size()};
  const ssize_t sent = sendmsg(socket, &message, MSG_NOSIGNAL);
  if (sent <= 0) return sent;
  size_ -= sent;
  size_t left = sent;
  for (; !parts_.empty() && parts_.front().size() <= left; parts_.pop_front())
    left -= parts_.front().size();
  if (left > 0) parts_.front() = std::move(parts_.front()).sub(left);
  if (parts_.empty()) buffer_ = nullptr;
  return sent;
}

}  // namespace tiercache::p2p
