#include "resolver/health.h"

#include <algorithm>

namespace tiercache::resolver {

void Health::report_failure(const std::string& name, Time now) {
  Failing& failing =
      failing_.try_emplace(name, Failing{kFirstPause, now + kFirstPause}).first->second;
  // The requests that were under way when it went down are all one failure.
  if (!failing.probed && now < failing.until) return;
  const Millis pause = std::min(2 * failing.pause, kLongestPause);
  failing = {pause, now + pause};
}

void Health::demote_failing(std::vector<Parent>& ranked, Time now) {
  if (failing_.empty()) return;
  bool have_first = false;
  for (Parent& parent : ranked) {
    const auto found = failing_.find(parent.name);
    parent.healthy = found == failing_.end();
    // A probe in second place would be spent without being made.
    if (!parent.healthy && !have_first && now >= found->second.until) {
      found->second.until = now + found->second.pause;
      found->second.probed = parent.healthy = true;
    }
    have_first |= parent.healthy;
  }
  std::stable_partition(ranked.begin(), ranked.end(),
                        [](const Parent& parent) { return parent.healthy; });
}

void Health::retain(const std::vector<Parent>& parents) {
  std::erase_if(failing_, [&](const auto& entry) {
    return std::none_of(parents.begin(), parents.end(),
                        [&](const Parent& parent) { return parent.name == entry.first; });
  });
}

}  // namespace tiercache::resolver
