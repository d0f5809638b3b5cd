// Remembers which parents have failed lately.
#pragma once

#include <chrono>
#include <map>
#include <string>
#include <vector>

#include "resolver/parents.h"

namespace tiercache::resolver {

// A parent that fails is passed over for a pause, which doubles with each failed probe and ends
// with a success. Not thread-safe.
class Health {
 public:
  using Time = std::chrono::steady_clock::time_point;

  static constexpr Millis kFirstPause{1'000};
  static constexpr Millis kLongestPause{15'000};

  void report_success(const std::string& name) { failing_.erase(name); }
  void report_failure(const std::string& name, Time now);
  bool is_healthy(const std::string& name) const { return !failing_.contains(name); }

  // Marks the failing parents and moves them to the end. One whose pause is over, and that would
  // come first, stays there as a probe, and its next pause begins.
  void demote_failing(std::vector<Parent>& ranked, Time now);
  // Forgets the parents that are not among these.
  void retain(const std::vector<Parent>& parents);

 private:
  struct Failing {
    Millis pause;
    Time until;
    bool probed = false;
  };

  std::map<std::string, Failing> failing_;
};

}  // namespace tiercache::resolver
