// A real DNS server on loopback, for the zone "test".
#pragma once

#include <arpa/inet.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <csignal>
#include <random>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "common/address.h"

namespace tiercache::resolver {

class Dnsmasq {
 public:
  // An address of its own keeps the port free across restarts, whatever other tests do.
  Dnsmasq() {
    std::random_device dice;
    const auto octet = [&] { return std::to_string(dice() % 250 + 2); };
    address_ = {"127." + octet() + "." + octet() + "." + octet(),
                static_cast<uint16_t>(10000 + dice() % 10000)};
  }
  ~Dnsmasq() {
    stop();
    close(log_);
  }

  const HostPort& address() const { return address_; }

  // Starts it, or starts it again, with these options.
  void serve(std::vector<std::string> options) {
    stop();
    options.insert(
        options.begin(),
        {"dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts",
         "--bind-interfaces", "--log-queries", "--log-facility=-",
         "--listen-address=" + address_.host, "--port=" + std::to_string(address_.port)});
    std::vector<char*> argv;
    for (std::string& option : options) argv.push_back(option.data());
    argv.push_back(nullptr);
    const size_t starts = count("started, version");
    pid_ = fork();
    if (pid_ == 0) {
      prctl(PR_SET_PDEATHSIG, SIGKILL);
      dup2(log_, STDERR_FILENO);
      execv("/usr/sbin/dnsmasq", argv.data());
      _exit(127);
    }
    while (count("started, version") == starts) {
      if (waitpid(pid_, nullptr, WNOHANG) != 0) {
        pid_ = 0;
        throw std::runtime_error("dnsmasq did not start: " + log());
      }
      std::this_thread::sleep_for(std::chrono::milliseconds(5));
    }
  }

  void freeze() const { kill(pid_, SIGSTOP); }

  void stop() {
    if (pid_ <= 0) return;
    kill(pid_, SIGKILL);
    waitpid(pid_, nullptr, 0);
    pid_ = 0;
  }

  // How often `text` occurs in its log.
  size_t count(const std::string& text) const {
    const std::string all = log();
    size_t found = 0;
    for (size_t at = all.find(text); at != all.npos; at = all.find(text, at + 1)) ++found;
    return found;
  }

 private:
  std::string log() const {
    std::string text(1 << 18, '\0');
    text.resize(static_cast<size_t>(pread(log_, text.data(), text.size(), 0)));
    return text;
  }

  HostPort address_;
  const int log_ = memfd_create("dnsmasq.log", MFD_CLOEXEC);
  pid_t pid_ = 0;
};

}  // namespace tiercache::resolver
