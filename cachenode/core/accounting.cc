#include "cachenode/core/accounting.h"

#include <algorithm>
#include <numeric>

namespace tiercache {
namespace {

void add(std::atomic<uint64_t>& counter, uint64_t amount) {
  if (amount > 0) counter.fetch_add(amount, std::memory_order_relaxed);
}

template <size_t N>
void add_all(std::array<uint64_t, N>& sums, const std::array<std::atomic<uint64_t>, N>& counters) {
  for (size_t i = 0; i < N; ++i) sums[i] += counters[i];
}

unsigned status_for(Fault fault) {
  switch (fault) {
    case Fault::kInvalid:
      return 400;
    case Fault::kForbidden:
      return 403;
    case Fault::kNotFound:
      return 404;
    case Fault::kOutOfRange:
      return 416;
    case Fault::kLocal:
      return 500;
    case Fault::kOverloaded:
      return 503;
    case Fault::kTimeout:
      return 504;
    case Fault::kLoop:
      return 508;
    default:
      return 502;
  }
}

}  // namespace

void Transfer::add_range(ByteRange part) {
  if (!range.empty()) range += ',';
  range += std::to_string(part.begin) + '-';
  if (part.end < kNoEnd) range += std::to_string(part.end - 1);
}

void Transfer::fail(const Error& cause) {
  error = cause.message;
  if (status != 0) return;
  status = status_for(cause.fault);
  const bool refused = status == 400 || status == 403 || status == 503 || status == 508;
  outcome = refused ? Outcome::kRefused : Outcome::kError;
}

uint64_t Transfer::sent() const {
  return std::accumulate(bytes_from.begin(), bytes_from.end(), uint64_t{0});
}

Accounting::Shard& Accounting::shard() {
  static std::atomic<size_t> threads{0};
  thread_local const size_t thread = threads++;
  return shards_[thread % shards_.size()];
}

void Accounting::record(const Transfer& transfer) {
  Shard& counts = shard();
  add(counts.requests[static_cast<size_t>(transfer.outcome)], 1);
  for (size_t i = 0; i < kTiers.size(); ++i) add(counts.bytes_from[i], transfer.bytes_from[i]);
  const double seconds =
      std::chrono::duration<double>(transfer.answered - transfer.started).count();
  const auto* bound = std::lower_bound(kLatencyBounds.begin(), kLatencyBounds.end(), seconds);
  add(counts.latency[bound - kLatencyBounds.begin()], 1);
  add(counts.latency_micros, static_cast<uint64_t>(seconds * 1e6));
  if (!transfer.error.empty()) count(Event::kFailedTransfers);
  if (sink_) sink_(transfer);
}

void Accounting::count(Event event, uint64_t amount) {
  add(shard().events[static_cast<size_t>(event)], amount);
}

Accounting::Counts<uint64_t> Accounting::totals() const {
  Counts<uint64_t> sums;
  for (const Shard& counts : shards_) {
    add_all(sums.requests, counts.requests);
    add_all(sums.bytes_from, counts.bytes_from);
    add_all(sums.latency, counts.latency);
    add_all(sums.events, counts.events);
    sums.latency_micros += counts.latency_micros;
  }
  return sums;
}

}  // namespace tiercache
