// An HTTP load generator that discards bodies in the kernel, so that the server is the bottleneck.
// wrk reads 8 KiB at a time, and runs out of CPU first on large bodies.
//
// Usage: http_load PORT CONNECTIONS SECONDS PREFIX FILES FILE_SIZE RANGE_SIZE RATE
// It asks for /PREFIX0 to /PREFIX(FILES-1): at random for SECONDS, or with 0 for each one once.
// RANGE_SIZE 0 is the whole file. With RATE, requests are due that many times a second, and a
// reply's latency counts from then, so that a stalled server cannot thin out its own samples.
// Prints body bytes a second, and the median and 99th percentile of the latency in seconds.
#include <arpa/inet.h>
#include <err.h>
#include <sys/epoll.h>
#include <sys/prctl.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <string>
#include <vector>

namespace {

constexpr double kPatience = 120;

double now() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

struct Link {
  int socket = -1;
  size_t head_size = 0;
  long body_left = 0;
  double due = 0;
  std::array<char, 2048> head;
};

struct Load {
  void connect_all(int port, int connections);
  bool may_ask() const { return !idle.empty() && (seconds > 0 || asked < files); }
  double next_due() const { return rate > 0 ? began + static_cast<double>(asked) / rate : 0; }
  void ask();
  void receive(Link& link);
  void run();

  const double seconds;
  const std::string prefix;
  const long files;
  const long file_size;
  const long range_size;
  const double rate;

  const int poll = epoll_create1(0);
  std::deque<Link> links;
  std::deque<Link*> idle;
  double began = 0;
  long asked = 0;
  long received = 0;
  std::vector<double> latencies;
};

void Load::connect_all(int port, int connections) {
  const sockaddr_in server{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}};
  for (int i = 0; i < connections; ++i) {
    Link& link = links.emplace_back();
    link.socket = socket(AF_INET, SOCK_STREAM, 0);
    if (connect(link.socket, reinterpret_cast<const sockaddr*>(&server), sizeof server) != 0) {
      err(1, "connect");
    }
    epoll_event event{EPOLLIN, {&link}};
    epoll_ctl(poll, EPOLL_CTL_ADD, link.socket, &event);
    idle.push_back(&link);
  }
}

void Load::ask() {
  Link& link = *idle.front();
  idle.pop_front();
  link.due = next_due();
  std::string text = "GET /" + prefix + std::to_string(seconds > 0 ? random() % files : asked) +
                     " HTTP/1.1\r\nHost: localhost\r\n";
  if (range_size > 0) {
    const long at = random() % (file_size - range_size + 1);
    text +=
        "Range: bytes=" + std::to_string(at) + "-" + std::to_string(at + range_size - 1) + "\r\n";
  }
  text += "\r\n";
  if (send(link.socket, text.data(), text.size(), MSG_NOSIGNAL) < std::ssize(text)) err(1, "send");
  ++asked;
}

void Load::receive(Link& link) {
  char* const head = link.head.data();
  long size = link.body_left > 0 ? recv(link.socket, nullptr, link.body_left, MSG_TRUNC)
                                 : recv(link.socket, head + link.head_size,
                                        link.head.size() - 1 - link.head_size, 0);
  if (size <= 0) errx(1, "the server closed a connection");
  if (link.body_left == 0) {
    head[link.head_size += size] = 0;
    const char* end = strstr(head, "\r\n\r\n");
    if (!end) return;
    const char* length = strcasestr(head, "\ncontent-length:");
    link.body_left = range_size > 0 ? range_size : file_size;
    if (atoi(head + 9) != (range_size > 0 ? 206 : 200) || !length ||
        atol(length + 16) != link.body_left) {
      errx(1, "unexpected reply: %.*s", static_cast<int>(end - head), head);
    }
    size = head + link.head_size - (end + 4);
    link.head_size = 0;
  }
  received += size;
  if ((link.body_left -= size) > 0) return;
  if (rate > 0) latencies.push_back(now() - link.due);
  idle.push_back(&link);
  if (rate == 0 && may_ask()) ask();
}

void Load::run() {
  prctl(PR_SET_TIMERSLACK, 1);
  began = now();
  while (seconds > 0 ? now() - began < seconds : received < files * file_size) {
    while (may_ask() && next_due() <= now()) ask();
    // Flat out on hits it spins, so that the server never pays to wake it. Otherwise the origin
    // needs this core too.
    double wait = seconds > 0 && rate == 0 ? 0 : 0.1;
    if (may_ask()) wait = std::clamp(next_due() - now(), 0.0, wait);
    const timespec timeout{0, static_cast<long>(wait * 1e9)};
    std::array<epoll_event, 64> ready;
    const int count = epoll_pwait2(poll, ready.data(), ready.size(), &timeout, nullptr);
    for (int i = 0; i < count; ++i) receive(*static_cast<Link*>(ready[i].data.ptr));
    if (now() - began > seconds + kPatience) errx(1, "the server stalled");
  }
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 9) errx(2, "needs PORT CONNECTIONS SECONDS PREFIX FILES FILE_SIZE RANGE_SIZE RATE");
  Load load{atof(argv[3]), argv[4], atol(argv[5]), atol(argv[6]), atol(argv[7]), atof(argv[8])};
  load.connect_all(atoi(argv[1]), atoi(argv[2]));
  load.run();
  const double rate = static_cast<double>(load.received) / (now() - load.began);
  std::sort(load.latencies.begin(), load.latencies.end());
  const auto percentile = [&](size_t rank) {
    return load.latencies.empty() ? 0 : load.latencies[load.latencies.size() * rank / 100];
  };
  std::printf("%.0f %.6f %.6f\n", rate, percentile(50), percentile(99));
}
