// The node's parents, whose addresses can change while it runs.
#pragma once

#include <memory>
#include <mutex>

#include "resolver/parents.h"

namespace tiercache {

// Thread-safe.
class ParentPool final : public resolver::Parents {
 public:
  // Empty at first.
  explicit ParentPool(resolver::Resolver& resolver)
      : resolver_(resolver), watched_(*watch(resolver, {})) {}

  // Call from one thread. The same addresses as before keep their DNS answers and health.
  Status use(const std::vector<std::string>& addresses) {
    if (addresses == addresses_) return {};
    auto watched = watch(resolver_, addresses);
    if (!watched) return watched.error();
    addresses_ = addresses;
    const std::lock_guard lock(mutex_);
    watched_.swap(*watched);
    return {};
  }

  bool ready() const override { return current()->ready(); }
  bool wait_until_ready(Millis timeout) const override {
    return current()->wait_until_ready(timeout);
  }
  std::vector<resolver::Parent> choose(std::string_view key) override {
    return current()->choose(key);
  }
  void report_success(const std::string& name) override { current()->report_success(name); }
  void report_failure(const std::string& name) override { current()->report_failure(name); }
  std::vector<resolver::Parent> all() const override { return current()->all(); }
  std::string problem() const override { return current()->problem(); }

 private:
  std::shared_ptr<Parents> current() const {
    const std::lock_guard lock(mutex_);
    return watched_;
  }

  resolver::Resolver& resolver_;
  std::vector<std::string> addresses_;
  mutable std::mutex mutex_;
  std::shared_ptr<Parents> watched_;
};

}  // namespace tiercache
