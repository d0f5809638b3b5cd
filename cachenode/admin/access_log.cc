#include "cachenode/admin/access_log.h"

#include <fcntl.h>
#include <unistd.h>

#include "cachenode/log.h"
#include "common/name.h"
#include "common/text.h"

namespace tiercache::admin {
namespace {

constexpr size_t kMostQueued = 8 * kMiB;
constexpr Millis kWriteInterval{50};

int open_for_append(const std::string& path) {
  return path == "-" ? dup(STDOUT_FILENO)
                     : ::open(path.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0640);
}

// Writes as `prefix` and two hex digits whatever could end a field or is not ASCII.
std::string escaped(std::string_view text, std::string_view prefix, bool keep_spaces = true) {
  std::string safe;
  for (const char c : text) {
    const bool plain = c >= ' ' && c < 0x7f && c != '"' && c != '\\' && (keep_spaces || c != ' ');
    plain ? safe += c : safe.append(prefix).append(to_hex({&c, 1}));
  }
  return safe;
}

std::string or_dash(std::string text) { return text.empty() ? "-" : text; }
std::string word(std::string_view text) { return or_dash(escaped(text, "%", false)); }

std::string size_of(const Transfer& transfer) {
  return transfer.binding && transfer.binding->size ? std::to_string(*transfer.binding->size) : "";
}

std::string seconds_of(Time time) {
  const auto millis = time.time_since_epoch().count();
  return fmt::format("{}.{:03}", millis / 1000, millis % 1000);
}

std::string json_line(const Transfer& transfer, Time ended, Millis duration) {
  const auto text = [](std::string_view key, std::string_view value) {
    return value.empty() ? "" : fmt::format(R"(,"{}":"{}")", key, escaped(value, "\\u00"));
  };
  const std::string size = size_of(transfer);
  const auto& from = transfer.bytes_from;
  return fmt::format(
      R"({{"time":{}{}{}{}{},"status":{}{}{},"sent":{},"duration_ms":{}{},)"
      R"("from":{{"stub":{},"regional":{},"core":{},"origin":{}}}{}}})",
      seconds_of(ended), text("client", transfer.client.str()), text("protocol", transfer.protocol),
      text("method", transfer.method), text("name", redacted(transfer.name)), transfer.status,
      text("range", transfer.range), size.empty() ? "" : ",\"size\":" + size, transfer.sent(),
      duration.count(), text("outcome", outcome_name(transfer.outcome)), from[0], from[1], from[2],
      from[3], text("error", transfer.error));
}

std::string_view squid_result(Outcome outcome) {
  switch (outcome) {
    case Outcome::kHit:
      return "TCP_HIT";
    case Outcome::kStale:
      return "TCP_REFRESH_FAIL_OLD";
    case Outcome::kRevalidated:
      return "TCP_REFRESH_UNMODIFIED";
    case Outcome::kExpired:
    case Outcome::kRepository:
      return "TCP_REFRESH_MODIFIED";
    case Outcome::kRequest:
      return "TCP_CLIENT_REFRESH_MISS";
    case Outcome::kTunnel:
      return "TCP_TUNNEL";
    case Outcome::kRefused:
      return "TCP_DENIED";
    default:
      return "TCP_MISS";
  }
}

std::string squid_line(const Transfer& transfer, Time ended, Millis duration) {
  const std::string_view type =
      transfer.binding ? transfer.binding->headers.get("Content-Type") : "";
  const bool local = transfer.outcome == Outcome::kHit || transfer.outcome == Outcome::kRefused;
  const bool from_origin = transfer.bytes_from[tier_index(Tier::kOrigin)] > 0;
  return fmt::format("{} {:6} {} {}/{:03} {} {} {} - {}/- {}", seconds_of(ended), duration.count(),
                     transfer.client.str(), squid_result(transfer.outcome), transfer.status,
                     transfer.sent(), word(transfer.method), word(redacted(transfer.name)),
                     local ? "HIER_NONE" : (from_origin ? "HIER_DIRECT" : "DEFAULT_PARENT"),
                     word(type.substr(0, type.find(';'))));
}

std::string combined_line(const Transfer& transfer, Time began) {
  const time_t seconds = std::chrono::system_clock::to_time_t(began);
  tm parts{};
  std::array<char, 32> date{};
  std::strftime(date.data(), date.size(), "%d/%b/%Y:%H:%M:%S +0000", gmtime_r(&seconds, &parts));
  return fmt::format(R"({} - - [{}] "{} {} HTTP/{}" {} {} "{}" "{}")", transfer.client.str(),
                     date.data(), word(transfer.method), word(redacted(transfer.name)),
                     transfer.protocol == "grpc" ? "2.0" : "1.1", transfer.status, transfer.sent(),
                     or_dash(escaped(redacted(transfer.referrer), "\\x")),
                     or_dash(escaped(transfer.user_agent, "\\x")));
}

}  // namespace

std::string format_transfer(const Transfer& transfer, LogFormat format, Time ended,
                            Millis duration) {
  if (format == LogFormat::kJson) return json_line(transfer, ended, duration) + "\n";
  return (format == LogFormat::kSquid ? squid_line(transfer, ended, duration)
                                      : combined_line(transfer, ended - duration)) +
         fmt::format(" range={} size={} outcome={}\n", or_dash(transfer.range),
                     or_dash(size_of(transfer)), outcome_name(transfer.outcome));
}

Result<std::unique_ptr<AccessLog>> AccessLog::open(const std::string& path, LogFormat format) {
  const int file = open_for_append(path);
  if (file < 0)
    return Error{Fault::kLocal,
                 "cannot open " + path + ": " + std::generic_category().message(errno)};
  return std::unique_ptr<AccessLog>(new AccessLog(path, format, file));
}

AccessLog::AccessLog(std::string path, LogFormat format, int file)
    : path_(std::move(path)), format_(format), file_(file), thread_([this] { run(); }) {}

AccessLog::~AccessLog() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  wake_.notify_one();
  thread_.join();
  close(file_);
}

void AccessLog::write(const Transfer& transfer) {
  const auto duration =
      std::chrono::duration_cast<Millis>(Transfer::Clock::now() - transfer.started);
  const std::string line = format_transfer(transfer, format_, now(), duration);
  const std::lock_guard lock(mutex_);
  queued_.size() < kMostQueued ? void(queued_ += line) : void(++dropped_);
}

void AccessLog::reopen() {
  const int file = open_for_append(path_);
  if (file < 0)
    return log::error("cannot open {} again: {}", path_, std::generic_category().message(errno));
  dup3(file, file_, O_CLOEXEC);
  close(file);
}

void AccessLog::run() {
  bool failing = false;
  for (bool last = false; !last;) {
    std::unique_lock lock(mutex_);
    last = wake_.wait_for(lock, kWriteInterval, [&] { return stopping_; });
    const std::string lines = std::exchange(queued_, {});
    const uint64_t dropped = std::exchange(dropped_, 0);
    lock.unlock();
    if (dropped > 0) log::warning("{} lines did not reach {}, which is too slow", dropped, path_);
    for (std::string_view rest = lines; !rest.empty();) {
      const ssize_t written = ::write(file_, rest.data(), rest.size());
      if (!std::exchange(failing, written < 0) && failing) {
        log::error("cannot write to {}: {}", path_, std::generic_category().message(errno));
      }
      rest.remove_prefix(failing ? rest.size() : written);
    }
  }
}

}  // namespace tiercache::admin
