#include "placement/simulate/progress.h"

#include <fmt/core.h>
#include <unistd.h>

#include "placement/table/output.h"

namespace tiercache::simulate {

using namespace std::chrono_literals;

Progress::Progress(trace::Reader& reader, const char* activity, bool forced)
    : reader_(reader),
      activity_(activity),
      terminal_(isatty(STDERR_FILENO) == 1),
      forced_(forced),
      due_(std::chrono::steady_clock::now() + (forced ? 0ms : 500ms)) {}

Progress::~Progress() {
  if (terminal_ && shown_) std::fputs("\r\x1B[K", stderr);
}

void Progress::show() {
  const auto now = std::chrono::steady_clock::now();
  if (!(terminal_ || forced_) || now < due_) return;
  due_ = now + (terminal_ ? 200ms : 2000ms);
  shown_ = true;
  const auto share = reader_.progress();
  const std::string line = fmt::format("{}: {} requests{}", activity_, table::grouped(entries_),
                                       share ? ", " + table::percent(*share, 0) : "");
  std::fputs((terminal_ ? "\r" + line + "\x1B[K" : line + "\n").c_str(), stderr);
}

}  // namespace tiercache::simulate
