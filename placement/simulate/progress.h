// Tells a waiting user how far a trace has been read.
#pragma once

#include <chrono>
#include <cstdint>

#include "placement/trace/reader.h"

namespace tiercache::simulate {

// Writes to standard error: one line that updates itself on a terminal, and otherwise nothing, or a
// line every two seconds if `forced`.
class Progress final : public trace::Source {
 public:
  Progress(trace::Reader& reader, const char* activity, bool forced);
  ~Progress() override;

  bool next(trace::Request& request) override {
    if (++entries_ % 1024 == 0) show();
    return reader_.next(request);
  }

 private:
  void show();

  trace::Reader& reader_;
  const char* activity_;
  bool terminal_;
  bool forced_;
  bool shown_ = false;
  uint64_t entries_ = 0;
  std::chrono::steady_clock::time_point due_;
};

}  // namespace tiercache::simulate
