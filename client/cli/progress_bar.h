// One line on standard error, which must be a terminal, that shows how a download is going.
#pragma once

#include <chrono>
#include <deque>
#include <string>

#include "client/client.h"

namespace tiercache::cli {

class ProgressBar {
 public:
  // Cheap to call often: it draws ten times a second at most.
  void show(const client::Progress& progress);
  // Makes room for other output. A later show() draws the line again.
  void erase();

 private:
  using Clock = std::chrono::steady_clock;

  struct Sample {
    Clock::time_point time;
    uint64_t bytes;
  };

  // In bytes a second, over the last few seconds.
  uint64_t rate() const;
  std::string line(const client::Progress& progress, size_t width) const;

  std::deque<Sample> samples_;
  bool visible_ = false;
};

}  // namespace tiercache::cli
