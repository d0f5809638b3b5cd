// The thread that speaks DNS.
#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "resolver/answer.h"
#include "resolver/notebook.h"
#include "resolver/parents.h"

struct ares_channeldata;

namespace tiercache::resolver {

// The full names that `name` may stand for, in the order in which resolv.conf(5) tries them. One
// that ends in a dot stands for itself; a bare "_service._proto" needs a search domain.
std::vector<std::string> search_names(const std::string& name,
                                      const std::vector<std::string>& domains, int ndots);

// Tasks and callbacks run on its thread, one at a time. Those still waiting when it is destroyed
// never run.
class Dns final : public Resolver {
 public:
  using Callback = std::function<void(Result<Answer>)>;

  explicit Dns(Options options) : options_(std::move(options)) {}
  ~Dns() override;
  Status start();

  // From any thread.
  void run_after(Millis delay, std::function<void()> task);

  // These are for its own thread only.
  std::vector<std::string> search_names(const std::string& name) const;
  // The addresses that /etc/hosts gives `host`; nothing if it has none of either type.
  std::optional<Answer> from_hosts_file(const std::string& host, RecordType type);
  Notebook& notebook() { return notebook_; }
  // Fails with kTimeout if no server answers.
  void query(const std::string& full_name, RecordType type, Callback callback);

 private:
  using Clock = std::chrono::steady_clock;

  Status open_channel();
  void follow_resolv_conf();
  void run();
  // Returns how long the thread may sleep, or nothing once it must stop.
  std::optional<Millis> run_due_tasks();
  void serve_sockets(Millis longest_wait);

  const Options options_;
  Notebook notebook_{options_.last_answers, options_.keep_answers};
  ares_channeldata* channel_ = nullptr;
  std::vector<std::string> search_domains_;
  int ndots_ = 1;
  int64_t resolv_conf_time_ = 0;
  size_t open_queries_ = 0;
  int wake_fd_ = -1;
  std::thread thread_;

  std::mutex mutex_;  // guards what follows
  std::multimap<Clock::time_point, std::function<void()>> tasks_;
  bool stopping_ = false;
};

}  // namespace tiercache::resolver
