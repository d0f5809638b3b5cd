// One line for each transfer, written off the loops.
#pragma once

#include <condition_variable>
#include <memory>
#include <mutex>
#include <string>
#include <thread>

#include "cachenode/core/accounting.h"

namespace tiercache::admin {

enum class LogFormat { kJson, kSquid, kCombined };

// The line, with its line end. Credentials and signed queries are left out.
std::string format_transfer(const Transfer& transfer, LogFormat format, Time ended,
                            Millis duration);

// Thread-safe. If the file cannot keep up, lines are dropped and that is logged.
class AccessLog {
 public:
  // "-" is standard output.
  static Result<std::unique_ptr<AccessLog>> open(const std::string& path, LogFormat format);
  // Writes what is queued.
  ~AccessLog();

  void write(const Transfer& transfer);
  // Opens the path again, after the file has been rotated.
  void reopen();

 private:
  AccessLog(std::string path, LogFormat format, int file);
  void run();

  const std::string path_;
  const LogFormat format_;
  const int file_;
  std::mutex mutex_;
  std::condition_variable wake_;
  std::string queued_;
  uint64_t dropped_ = 0;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace tiercache::admin
