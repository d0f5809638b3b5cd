#include "resolver/dns.h"

#include <ares.h>
#include <arpa/nameser.h>
#include <netdb.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <cstring>

#include "common/text.h"

namespace tiercache::resolver {
namespace {

constexpr int kFirstTimeoutMs = 1000;  // doubles with each try
constexpr int kTries = 2;
constexpr Millis kLongestSleep{60'000};
constexpr uint32_t kHostsFileTtl = 30;

int64_t resolv_conf_time() {
  struct stat file {};
  if (stat("/etc/resolv.conf", &file) != 0) return 0;
  return file.st_mtim.tv_sec * 1'000'000'000 + file.st_mtim.tv_nsec;
}

// The list that c-ares wants. Its elements point at each other.
std::vector<ares_addr_port_node> server_list(const std::vector<HostPort>& servers) {
  std::vector<ares_addr_port_node> nodes(servers.size());
  for (size_t i = 0; i < nodes.size(); ++i) {
    const IpAddress address = IpAddress::parse(servers[i].host).value();
    const size_t size = address.is_v4() ? NS_INADDRSZ : NS_IN6ADDRSZ;
    nodes[i].family = address.is_v4() ? AF_INET : AF_INET6;
    std::memcpy(&nodes[i].addr, &address.bytes[address.bytes.size() - size], size);
    nodes[i].udp_port = nodes[i].tcp_port = servers[i].port;
    if (i > 0) nodes[i - 1].next = &nodes[i];
  }
  return nodes;
}

Result<Answer> outcome(int status, const unsigned char* reply, int size) {
  if (reply != nullptr) {
    return parse_answer({reinterpret_cast<const char*>(reply), static_cast<size_t>(size)});
  }
  if (status == ARES_ETIMEOUT) return Error{Fault::kTimeout, "no DNS server answered"};
  if (status == ARES_ECONNREFUSED) {
    return Error{Fault::kUnavailable, "the DNS server is down, or refused the query"};
  }
  return Error{Fault::kUnavailable, ares_strerror(status)};
}

}  // namespace

std::vector<std::string> search_names(const std::string& name,
                                      const std::vector<std::string>& domains, int ndots) {
  if (name.ends_with('.')) return {name.substr(0, name.size() - 1)};
  std::vector<std::string> names;
  for (std::string domain : domains) {
    if (domain.ends_with('.')) domain.pop_back();
    if (!domain.empty()) names.push_back(name + "." + domain);
  }
  const bool lacks_domain = name[name.rfind('.') + 1] == '_';
  if (!lacks_domain) {
    const bool first = std::count(name.begin(), name.end(), '.') >= ndots;
    names.insert(first ? names.begin() : names.end(), name);
  }
  return names;
}

Result<std::unique_ptr<Resolver>> Resolver::create(const Options& options) {
  for (const HostPort& server : options.dns_servers) {
    if (!IpAddress::parse(server.host) || server.port == 0) {
      return invalid("the DNS server " + quoted(server.str()) + " is not IP:PORT");
    }
  }
  auto dns = std::make_unique<Dns>(options);
  if (const auto started = dns->start(); !started) return started.error();
  return std::unique_ptr<Resolver>(std::move(dns));
}

Status Dns::start() {
  wake_fd_ = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
  if (wake_fd_ < 0) {
    return Error{Fault::kLocal, std::string("cannot start the resolver: ") + std::strerror(errno)};
  }
  if (auto opened = open_channel(); !opened) return opened;
  thread_ = std::thread([this] { run(); });
  return {};
}

Dns::~Dns() {
  if (thread_.joinable()) {
    {
      const std::lock_guard lock(mutex_);
      stopping_ = true;
    }
    eventfd_write(wake_fd_, 1);
    thread_.join();
  }
  if (channel_ != nullptr) ares_destroy(channel_);
  if (wake_fd_ >= 0) close(wake_fd_);
}

Status Dns::open_channel() {
  resolv_conf_time_ = resolv_conf_time();
  ares_options settings{};
  settings.timeout = kFirstTimeoutMs;
  settings.tries = kTries;
  ares_channel channel = nullptr;
  int status = ares_init_options(&channel, &settings, ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES);
  if (status == ARES_SUCCESS && !options_.dns_servers.empty()) {
    status = ares_set_servers_ports(channel, server_list(options_.dns_servers).data());
  }
  int mask = 0;
  if (status == ARES_SUCCESS) status = ares_save_options(channel, &settings, &mask);
  if (status != ARES_SUCCESS) {
    if (channel != nullptr) ares_destroy(channel);
    return Error{Fault::kLocal, std::string("cannot start the resolver: ") + ares_strerror(status)};
  }
  search_domains_.assign(settings.domains, settings.domains + settings.ndomains);
  ndots_ = settings.ndots;
  ares_destroy_options(&settings);
  // c-ares reads only the first of the variable's domains.
  if (const char* domains = std::getenv("LOCALDOMAIN")) {
    const auto list = split(domains, ' ');
    search_domains_ = {list.begin(), list.end()};
  }
  if (channel_ != nullptr) ares_destroy(channel_);
  channel_ = channel;
  return {};
}

// A node may start before DHCP has named the servers. If the new file fails, the old one holds.
void Dns::follow_resolv_conf() {
  if (open_queries_ == 0 && resolv_conf_time() != resolv_conf_time_) (void)open_channel();
}

void Dns::run_after(Millis delay, std::function<void()> task) {
  const std::lock_guard lock(mutex_);
  tasks_.emplace(Clock::now() + delay, std::move(task));
  eventfd_write(wake_fd_, 1);
}

std::vector<std::string> Dns::search_names(const std::string& name) const {
  return resolver::search_names(name, search_domains_, ndots_);
}

std::optional<Answer> Dns::from_hosts_file(const std::string& host, RecordType type) {
  const std::string name = host.ends_with('.') ? host.substr(0, host.size() - 1) : host;
  std::optional<Answer> answer;
  for (const int family : {AF_INET, AF_INET6}) {
    hostent* entry = nullptr;
    if (ares_gethostbyname_file(channel_, name.c_str(), family, &entry) != ARES_SUCCESS) continue;
    if (!answer) answer = Answer{.ttl_seconds = kHostsFileTtl};
    if ((family == AF_INET) == (type == RecordType::kA)) {
      std::array<char, INET6_ADDRSTRLEN> text{};
      ares_inet_ntop(family, entry->h_addr_list[0], text.data(), text.size());
      answer->addresses.push_back(IpAddress::parse(text.data()).value());
    }
    ares_free_hostent(entry);
  }
  return answer;
}

void Dns::query(const std::string& full_name, RecordType type, Callback callback) {
  struct Query {
    Dns& dns;
    Callback callback;
  };
  const auto finish = [](void* context, int status, int, unsigned char* reply, int size) {
    const std::unique_ptr<Query> query(static_cast<Query*>(context));
    --query->dns.open_queries_;
    if (status == ARES_EDESTRUCTION) return;
    // As a task, so that the callback never runs inside c-ares or inside its own caller.
    query->dns.run_after({}, [callback = std::move(query->callback),
                              result = outcome(status, reply, size)] { callback(result); });
  };
  ++open_queries_;
  ares_query(channel_, full_name.c_str(), ns_c_in, static_cast<int>(type), finish,
             new Query{*this, std::move(callback)});
}

void Dns::run() {
  while (const auto longest_wait = run_due_tasks()) {
    serve_sockets(*longest_wait);
    follow_resolv_conf();
  }
}

std::optional<Millis> Dns::run_due_tasks() {
  for (;;) {
    std::unique_lock lock(mutex_);
    if (stopping_) return std::nullopt;
    if (tasks_.empty()) return kLongestSleep;
    const auto wait = std::chrono::ceil<Millis>(tasks_.begin()->first - Clock::now());
    if (wait > Millis::zero()) return wait;
    const auto task = tasks_.extract(tasks_.begin());
    lock.unlock();
    task.mapped()();
  }
}

void Dns::serve_sockets(Millis longest_wait) {
  std::array<ares_socket_t, ARES_GETSOCK_MAXNUM> sockets{};
  const auto wanted = static_cast<unsigned>(ares_getsock(channel_, sockets.data(), sockets.size()));
  std::vector<pollfd> watched{{wake_fd_, POLLIN, 0}};
  for (size_t i = 0; i < sockets.size(); ++i) {
    const auto events = static_cast<short>((wanted >> i & 1 ? POLLIN : 0) |
                                           (wanted >> (i + sockets.size()) & 1 ? POLLOUT : 0));
    if (events != 0) watched.push_back({sockets[i], events, 0});
  }
  timeval next_timeout{};
  if (ares_timeout(channel_, nullptr, &next_timeout) != nullptr) {
    longest_wait = std::min(longest_wait,
                            Millis(next_timeout.tv_sec * 1000 + next_timeout.tv_usec / 1000 + 1));
  }
  poll(watched.data(), watched.size(), static_cast<int>(longest_wait.count()));
  eventfd_t wakes = 0;
  eventfd_read(wake_fd_, &wakes);
  for (size_t i = 1; i < watched.size(); ++i) {
    const pollfd& socket = watched[i];
    ares_process_fd(channel_, socket.revents & ~POLLOUT ? socket.fd : ARES_SOCKET_BAD,
                    socket.revents & POLLOUT ? socket.fd : ARES_SOCKET_BAD);
  }
}

}  // namespace tiercache::resolver
