#include "cachenode/grpc/library_log.h"

#include <grpc/support/log.h>

#include <chrono>
#include <map>
#include <mutex>

#include "cachenode/log.h"

namespace tiercache {

void adopt_grpc_log() {
  gpr_set_log_function([](gpr_log_func_args* entry) {
    using Clock = std::chrono::steady_clock;
    static std::mutex mutex;
    static std::map<std::pair<std::string, int>, Clock::time_point> quiet_until;
    if (entry->severity == GPR_LOG_SEVERITY_ERROR) {
      const std::lock_guard lock(mutex);
      Clock::time_point& until = quiet_until[{entry->file, entry->line}];
      if (Clock::now() < until) return;
      until = Clock::now() + std::chrono::minutes(1);
    }
    log::warning("gRPC: {}", entry->message);
  });
}

}  // namespace tiercache
