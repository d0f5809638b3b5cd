#include "cachenode/upstream/origin.h"

#include <curl/curl.h>

#include <algorithm>

#include "cachenode/core/run_on.h"
#include "cachenode/log.h"
#include "cachenode/upstream/origin_protocols.h"
#include "common/hash.h"
#include "common/http_fields.h"
#include "common/text.h"

namespace tiercache {
namespace {

using namespace std::chrono_literals;

constexpr size_t kVersionBytes = 16;
constexpr size_t kMostPauses = 4096;
constexpr Millis kLongestPause = 5min;
constexpr Millis kMirrorPause = 15s;
// How long a request sits out Retry-After before the client is told; longer in mid-transfer.
constexpr Millis kPatience = 5s;
constexpr Millis kPatienceInTransfer = 30s;
constexpr unsigned kMostAttempts = 4;

struct EmptyStream : Stream {
  Task<Result<Chunk>> next() override { co_return Chunk(); }
};

// A stream that belongs to another loop.
class RemoteStream : public Stream {
 public:
  RemoteStream(const Executor& loop, std::unique_ptr<Stream> stream)
      : loop_(loop), stream_(std::move(stream)) {}
  ~RemoteStream() override { spawn(loop_, destroy(std::move(stream_))); }
  Task<Result<Chunk>> next() override { return run_on(loop_, stream_->next()); }

 private:
  static Task<void> destroy(std::unique_ptr<Stream> stream) {
    stream.reset();
    co_return;
  }

  const Executor& loop_;
  std::unique_ptr<Stream> stream_;
};

std::optional<Millis> retry_after(const Binding& binding) {
  if (binding.status != 429 && binding.status != 503) return std::nullopt;
  const std::string_view text = binding.headers.get("Retry-After");
  if (const auto seconds = http::parse_delta_seconds(text)) return *seconds;
  const auto date = http::parse_date(text);
  const auto sent = http::parse_date(binding.headers.get("Date"));
  return date && sent ? std::optional<Millis>(std::max(*date - *sent, 0s)) : std::nullopt;
}

std::string origin_of(const std::string& url) { return url.substr(0, url.find('/', 8)); }

}  // namespace

std::string derived_version(const std::string& name, const Binding& binding) {
  std::string identity = name + "\n" + binding.source + "\n" + std::to_string(*binding.size);
  for (const char* field : {"ETag", "Last-Modified", "Content-Encoding"}) {
    identity.append("\n").append(binding.headers.get(field));
  }
  // Some servers give every variant the same validators.
  for (const Selector& selector : binding.vary) {
    identity += "\n" + selector.name + (selector.value ? ":" + *selector.value : "");
  }
  return "ver:" + to_hex(sha256(identity).substr(0, kVersionBytes));
}

std::string unique_version() { return "ver:" + to_hex(random_bytes(kVersionBytes)); }

Answer bare_answer(const OriginCall& call, unsigned status, Headers headers) {
  Answer answer;
  Binding& binding = answer.binding;
  binding.version = unique_version();
  binding.size = 0;
  binding.status = status;
  binding.headers = std::move(headers);
  const Request& request = call.request;
  assess({request.name, request.headers, request.demands.no_store, now()}, {}, call.settings.ttl,
         binding);
  if (request.method != "HEAD") answer.body = std::make_unique<EmptyStream>();
  return answer;
}

Origins::Origins(const Live<OriginSettings>& settings, Accounting& accounting)
    : settings_(settings), accounting_(accounting) {
  curl_global_init(CURL_GLOBAL_DEFAULT);
}

std::optional<Origins::Pause> Origins::pause_of(const std::string& key) {
  const std::lock_guard lock(mutex_);
  const auto found = pauses_.find(key);
  if (found == pauses_.end() || found->second.until <= now()) return std::nullopt;
  return found->second;
}

void Origins::pause(const std::string& key, Pause pause) {
  const std::lock_guard lock(mutex_);
  if (pauses_.size() >= kMostPauses) {
    std::erase_if(pauses_,
                  [time = now()](const auto& entry) { return entry.second.until <= time; });
  }
  if (pauses_.size() < kMostPauses) pauses_[key] = pause;
}

std::vector<std::string> Origins::candidates(const Request& request) {
  // Credentials are for the host that they were given for.
  if (!request.is_read() || has_credentials(request.headers)) return {request.name};
  std::vector<std::string> urls = settings_->mirrors.copies_of(request.name);
  if (urls.size() == 1) return urls;
  // Validators mean something only to the mirror that gave them.
  std::stable_partition(urls.begin(), urls.end(), [&](const auto& url) {
    return request.known && request.known->source == url;
  });
  std::stable_partition(urls.begin(), urls.end(),
                        [&](const auto& url) { return !pause_of(origin_of(url)); });
  return urls;
}

Task<Result<Answer>> Origins::open(const Request& request) {
  const std::vector<std::string> urls = candidates(request);
  Result<Answer> best;
  for (const std::string& url : urls) {
    Result<Answer> answer = co_await ask_patiently(request, url, url == urls.back());
    if (urls.size() == 1 || (answer ? answer->binding.status < 400 || answer->binding.status == 416
                                    : answer.error().fault == Fault::kChanged)) {
      co_return answer;
    }
    const bool down = !answer || is_outage(answer->binding.status);
    if (down) pause(origin_of(url), {now() + kMirrorPause});
    log::debug("mirror {} failed for {}", origin_of(url), redacted(request.name));
    // A mirror that lags may say 404, so only the primary's word is taken over an outage.
    if (url == request.name || url == urls.front()) best = std::move(answer);
  }
  co_return best;
}

Task<Result<Answer>> Origins::ask_patiently(const Request& request, const std::string& url,
                                            bool last_resort) {
  auto parsed = Url::parse(url);
  if (!parsed) co_return parsed.error();
  const OriginCall call{*settings_, accounting_, redirects_, request, *std::move(parsed)};
  if (call.url.scheme == "ftp") {
    const Executor& loop = ftp_loops_.next();
    Result<Answer> answer = co_await run_on(loop, fetch_ftp(call));
    if (answer && answer->body)
      answer->body = std::make_unique<RemoteStream>(loop, std::move(answer->body));
    co_return answer;
  }
  // One user's rate limit is not another's.
  if (!request.is_read() || has_credentials(request.headers)) co_return co_await fetch_http(call);

  Millis patience = request.content_id.empty() ? kPatience : kPatienceInTransfer;
  // With another mirror or a stale copy at hand there is no need to wait.
  if (!last_resort ||
      (request.known && request.content_id.empty() && !request.known->must_revalidate)) {
    patience = 0ms;
  }
  const Time deadline = now() + patience;
  for (unsigned attempt = 1;; ++attempt) {
    if (const auto paused = pause_of(url)) {
      if (paused->until > deadline) {
        Headers headers;
        headers.add(
            "Retry-After",
            std::to_string(std::chrono::ceil<http::Seconds>(paused->until - now()).count()));
        co_return bare_answer(call, paused->status, std::move(headers));
      }
      co_await sleep_for(paused->until - now());
    }
    Result<Answer> answer = co_await fetch_http(call);
    const auto delay = answer ? retry_after(answer->binding) : std::nullopt;
    if (!delay) co_return answer;
    const Time until = now() + std::clamp<Millis>(*delay, 100ms, kLongestPause);
    pause(url, {until, answer->binding.status});
    if (until > deadline || attempt == kMostAttempts) co_return answer;
  }
}

}  // namespace tiercache
