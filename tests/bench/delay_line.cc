// A long link between two TUN devices, for kernels without netem. It runs until it is killed.
//
// Usage: delay_line DESCRIPTOR DESCRIPTOR ONE_WAY_SECONDS BITS_PER_SECOND
// Each direction has a queue of one round trip, and drops what does not fit.
#include <err.h>
#include <poll.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cstdlib>
#include <deque>
#include <string>

namespace {

double now() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

struct Direction {
  struct Packet {
    double arrival;
    std::string bytes;
  };

  void take_in() {
    static std::array<char, 65536> buffer;
    for (ssize_t size = 0; (size = read(from, buffer.data(), buffer.size())) > 0;) {
      const double time = now();
      if (busy_until - time > 2 * delay) continue;
      busy_until = std::max(busy_until, time) + static_cast<double>(size) * 8 / rate;
      packets.push_back({busy_until + delay, std::string(buffer.data(), size)});
    }
  }

  // Returns the time until the next packet arrives.
  double deliver() {
    for (; !packets.empty() && packets.front().arrival <= now(); packets.pop_front()) {
      const std::string& bytes = packets.front().bytes;
      if (write(to, bytes.data(), bytes.size()) < 0) warn("a packet is lost");
    }
    return packets.empty() ? 1 : packets.front().arrival - now();
  }

  const int from;
  const int to;
  const double delay;
  const double rate;
  double busy_until = 0;
  std::deque<Packet> packets;
};

}  // namespace

int main(int argc, char** argv) {
  if (argc != 5) errx(2, "needs DESCRIPTOR DESCRIPTOR ONE_WAY_SECONDS BITS_PER_SECOND");
  Direction out{atoi(argv[1]), atoi(argv[2]), atof(argv[3]), atof(argv[4])};
  Direction back{out.to, out.from, out.delay, out.rate};
  prctl(PR_SET_TIMERSLACK, 200'000);  // so that packets go in small batches
  std::array<pollfd, 2> ends{{{out.from, POLLIN}, {back.from, POLLIN}}};
  while (true) {
    const double wait = std::clamp(std::min(out.deliver(), back.deliver()), 0.0, 0.5);
    const timespec timeout{0, static_cast<long>(wait * 1e9)};
    ppoll(ends.data(), ends.size(), &timeout, nullptr);
    out.take_in();
    back.take_in();
  }
}
