#include "client/cli/progress_bar.h"

#include <fmt/core.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>

#include "client/cli/print.h"

namespace tiercache::cli {
namespace {

constexpr Millis kInterval{100};
constexpr Millis kRateWindow{3000};
constexpr size_t kNarrowestBar = 10;
constexpr size_t kWidestBar = 50;
constexpr const char* kEraseRest = "\033[K";

// The last column stays empty, since some terminals wrap on reaching it.
size_t usable_width() {
  winsize size{};
  return (ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : 80) - 1;
}

}  // namespace

void ProgressBar::show(const client::Progress& progress) {
  const auto now = Clock::now();
  if (!samples_.empty() && progress.bytes < samples_.back().bytes) samples_.clear();
  if (!samples_.empty() && now - samples_.back().time < kInterval) return;
  samples_.push_back({now, progress.bytes});
  while (samples_.size() > 2 && now - samples_.front().time > kRateWindow) samples_.pop_front();
  // A job in the background leaves the prompt alone.
  const pid_t foreground = tcgetpgrp(STDERR_FILENO);
  if (foreground > 0 && foreground != getpgrp()) return;
  std::fprintf(stderr, "\r%s%s", line(progress, usable_width()).c_str(), kEraseRest);
  visible_ = true;
}

void ProgressBar::erase() {
  if (visible_) std::fprintf(stderr, "\r%s", kEraseRest);
  visible_ = false;
}

uint64_t ProgressBar::rate() const {
  const std::chrono::duration<double> time = samples_.back().time - samples_.front().time;
  const auto bytes = static_cast<double>(samples_.back().bytes - samples_.front().bytes);
  return time < kInterval ? 0 : static_cast<uint64_t>(bytes / time.count());
}

std::string ProgressBar::line(const client::Progress& progress, size_t width) const {
  const uint64_t speed = rate();
  if (progress.total.value_or(0) == 0) {
    return fmt::format("{}  {}/s", format_size(progress.bytes), format_size(speed))
        .substr(0, width);
  }
  const double done = static_cast<double>(progress.bytes) / static_cast<double>(*progress.total);
  std::string text = fmt::format("{:3}% ", static_cast<int>(100 * done));
  const std::string figures =
      fmt::format("{:>10} of {}  {:>10}/s  {:>6} left", format_size(progress.bytes),
                  format_size(*progress.total), format_size(speed),
                  speed > 0 ? short_time((*progress.total - progress.bytes) / speed) : "?");
  if (const size_t used = text.size() + figures.size() + 3; used + kNarrowestBar <= width) {
    const size_t cells = std::min(width - used, kWidestBar);
    const auto filled = static_cast<size_t>(done * static_cast<double>(cells));
    text += "[" + std::string(filled, '#') + std::string(cells - filled, '.') + "] ";
  }
  return (text + figures).substr(0, width);
}

}  // namespace tiercache::cli
