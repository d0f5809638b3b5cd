// A value that is replaced now and then, and read without a lock.
#pragma once

#include <atomic>
#include <list>

namespace tiercache {

// Any thread reads; one thread at a time sets. Every version lives as long as this does, so a
// transfer may keep a reference to the one that it began with. That suits what an operator changes,
// not what changes with traffic.
template <typename T>
class Live {
 public:
  explicit Live(T value = {}) { set(std::move(value)); }

  const T& operator*() const { return *current_.load(std::memory_order_acquire); }
  const T* operator->() const { return &**this; }
  void set(T value) {
    current_.store(&versions_.emplace_back(std::move(value)), std::memory_order_release);
  }

 private:
  std::list<T> versions_;
  std::atomic<const T*> current_;
};

}  // namespace tiercache
