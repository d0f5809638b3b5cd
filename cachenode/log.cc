#include "cachenode/log.h"

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>

#include <array>

#include "common/text.h"

namespace tiercache::log {
namespace {

spdlog::logger& logger() {
  static auto* const instance = [] {
    auto* made = new spdlog::logger("", std::make_shared<spdlog::sinks::stderr_sink_mt>());
    made->set_pattern("%Y-%m-%dT%H:%M:%S.%eZ %l: %v", spdlog::pattern_time_type::utc);
    return made;
  }();
  return *instance;
}

spdlog::level::level_enum convert(Level level) {
  constexpr std::array kLevels{spdlog::level::debug, spdlog::level::info, spdlog::level::warn,
                               spdlog::level::err};
  return kLevels[static_cast<size_t>(level)];
}

}  // namespace

void set_level(Level level) { logger().set_level(convert(level)); }

bool enabled(Level level) { return logger().should_log(convert(level)); }

void write(Level level, std::string_view message) {
  logger().log(convert(level), spdlog::string_view_t(printable(message)));
}

}  // namespace tiercache::log
