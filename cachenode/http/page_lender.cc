#include "cachenode/http/page_lender.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <utility>

#include "cachenode/log.h"

namespace tiercache::http {
namespace {

constexpr int kPipeSize = 1 << 20;  // the most that a process without privileges gets
constexpr unsigned kWritesPerTrial = 64;
constexpr double kMemory = 15.0 / 16;
// A write that takes longer than so many usual ones has lost its CPU midway.
constexpr double kLongestWrite = 4;

}  // namespace

PageLender::PageLender() {
  if (pipe2(pipe_.data(), O_NONBLOCK | O_CLOEXEC) == 0 &&
      fcntl(pipe_[1], F_SETPIPE_SZ, kPipeSize) > 0) {
    bin_ = open("/dev/null", O_WRONLY | O_CLOEXEC);
  }
  if (!usable()) give_up();
}

void PageLender::give_up() {
  log::info("this loop will copy hits, since it cannot lend pages: {}", std::strerror(errno));
  close_all();
}

void PageLender::close_all() {
  for (int* descriptor : {&pipe_.front(), &pipe_.back(), &bin_}) {
    if (*descriptor >= 0) close(std::exchange(*descriptor, -1));
  }
}

std::optional<size_t> PageLender::send(int socket, std::span<const iovec> parts) {
  const ssize_t offered = vmsplice(pipe_[1], parts.data(), parts.size(), SPLICE_F_NONBLOCK);
  if (offered <= 0) {
    give_up();
    return 0;
  }
  const ssize_t sent = splice(pipe_[0], nullptr, socket, nullptr, offered, SPLICE_F_NONBLOCK);
  const bool failed = sent < 0 && errno != EAGAIN && errno != EINTR;
  // The next call is for another client, who must not get any of this.
  const ssize_t left = offered - std::max<ssize_t>(sent, 0);
  if (left > 0 && splice(pipe_[0], nullptr, bin_, nullptr, left, SPLICE_F_NONBLOCK) != left) {
    give_up();
    return offered - left;
  }
  return failed ? std::nullopt : std::optional<size_t>(offered - left);
}

bool LendOrCopy::lends_next() {
  const bool cheaper =
      lending_.nanoseconds * copying_.bytes < copying_.nanoseconds * lending_.bytes;
  return writes_++ % kWritesPerTrial == 0 ? !cheaper : cheaper;
}

void LendOrCopy::note(bool lent, size_t bytes, std::chrono::nanoseconds took) {
  Cost& cost = lent ? lending_ : copying_;
  auto nanoseconds = static_cast<double>(took.count());
  if (cost.bytes > 0) {
    const double usual = std::max(cost.nanoseconds * (1 - kMemory),
                                  cost.nanoseconds / cost.bytes * static_cast<double>(bytes));
    nanoseconds = std::min(nanoseconds, kLongestWrite * usual);
  }
  cost = {cost.nanoseconds * kMemory + nanoseconds,
          cost.bytes * kMemory + static_cast<double>(bytes)};
}

}  // namespace tiercache::http
