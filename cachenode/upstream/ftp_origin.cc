// FTP origins: versions by MDTM and SIZE, ranges by REST. Their replies get HTTP's statuses.
#include "cachenode/upstream/curl_transfer.h"
#include "cachenode/upstream/origin_protocols.h"
#include "common/http_fields.h"

namespace tiercache {
namespace {

using namespace std::chrono_literals;
using TransferPtr = std::unique_ptr<CurlTransfer>;

// MDTM counts seconds, so it tells versions apart only once its second is over. The server's clock
// is unknown, and taken to be near this one.
Millis unsettled_for(const CurlTransfer::Head& head, Time asked) {
  const Millis left = head.ftp_modified ? *head.ftp_modified + 1100ms - asked : 0ms;
  return left > 0ms && left < 3s ? left : 0ms;
}

Task<Result<TransferPtr>> start(const OriginCall& call, const char* method, ByteRange range) {
  CurlTransfer::Order order{call.url, method};
  order.url.credentials =
      http::basic_credentials(call.request.headers.get("Authorization")).value_or("");
  order.ftp_range = range;
  auto transfer = std::make_unique<CurlTransfer>(call.settings, call.accounting, std::move(order));
  const Status started = co_await transfer->start();
  if (!started) co_return started.error();
  co_return transfer;
}

// A server's refusal is an answer; the guard's is not.
Result<Answer> refusal(const OriginCall& call, const Error& error) {
  if (error.fault == Fault::kNotFound) return bare_answer(call, 404, {});
  if (error.fault != Fault::kForbidden || !error.message.starts_with("origin ")) return error;
  Headers headers;
  headers.add("WWW-Authenticate", "Basic realm=\"FTP\"");
  return bare_answer(call, 401, std::move(headers));
}

Binding describe(const OriginCall& call, const CurlTransfer::Head& head, Time sent) {
  const Request& request = call.request;
  const auto date = [](Time time) {
    return http::format_date(std::chrono::floor<http::Seconds>(time));
  };
  const bool folder = call.url.target.ends_with('/');
  Binding binding;
  binding.source = call.url.str();
  if (!folder) binding.size = head.length;
  binding.headers.add("Date", date(sent));
  binding.headers.add("Content-Type", folder ? "text/plain" : "application/octet-stream");
  if (head.ftp_modified) binding.headers.add("Last-Modified", date(*head.ftp_modified));
  binding.ranged = binding.has_validator =
      binding.size && head.ftp_modified && unsettled_for(head, sent) == 0ms;
  assess({request.name, request.headers, request.demands.no_store, sent}, {}, call.settings.ttl,
         binding);
  binding.version =
      binding.has_validator ? derived_version(request.name, binding) : unique_version();
  return binding;
}

}  // namespace

Task<Result<Answer>> fetch_ftp(const OriginCall& call) {
  const Request& request = call.request;
  if (!request.is_read()) {
    Headers headers;
    headers.add("Allow", "GET, HEAD");
    co_return bare_answer(call, 405, std::move(headers));
  }
  Time sent = now();
  Result<TransferPtr> facts = co_await start(call, "HEAD", kEverything);
  if (const Millis wait = facts ? unsettled_for((*facts)->head(), sent) : 0ms; wait > 0ms) {
    co_await sleep_for(wait);
    sent = now();
    facts = co_await start(call, "HEAD", kEverything);
  }
  // Some servers lack REST, which libcurl tries when it describes a file.
  const bool restartable = facts || facts.error().fault != Fault::kOutOfRange;
  if (!facts && restartable) co_return refusal(call, facts.error());
  const CurlTransfer::Head head = facts ? (*facts)->head() : CurlTransfer::Head();
  Answer answer{describe(call, head, sent)};
  Binding& binding = answer.binding;
  answer.unchanged =
      request.content_id.empty() && request.known && request.known->is(binding.version);
  if (answer.unchanged || request.method == "HEAD") co_return answer;

  answer.range = binding.ranged ? request.range.within(*binding.size)
                                : ByteRange{0, binding.size.value_or(kNoEnd)};
  if (answer.range.empty()) {
    answer.body = bare_answer(call, 200, {}).body;
    co_return answer;
  }
  // A transfer that runs to the end of the file leaves the connection usable.
  const ByteRange asked{answer.range.begin,
                        answer.range.end == binding.size ? kNoEnd : answer.range.end};
  Result<TransferPtr> transfer = co_await start(call, "GET", asked);
  if (!transfer) co_return refusal(call, transfer.error());
  if (facts && (*transfer)->head().ftp_modified != head.ftp_modified) {
    co_return Error{Fault::kChanged, "the file changed at its origin as the transfer began"};
  }
  if (binding.size) (*transfer)->expect_length(answer.range.size());
  answer.body = *std::move(transfer);
  co_return answer;
}

}  // namespace tiercache
