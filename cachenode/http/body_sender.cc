#include "cachenode/http/body_sender.h"

#include <fmt/core.h>

#include "cachenode/http/page_lender.h"

namespace tiercache::http {
namespace {

constexpr size_t kChunksPerWrite = 4;
constexpr size_t kTlsRecord = 16 * kKiB;
constexpr size_t kLeastLent = 64 * kKiB;
constexpr uint64_t kBytesPerTurn = 3 * kBlockSize;  // after which other connections get the loop

const Error kClientGone{Fault::kUnavailable, "the client went away"};

iovec part_of(std::string_view data) { return {const_cast<char*>(data.data()), data.size()}; }

bool worth_lending(std::span<const Chunk> batch) {
  size_t size = 0;
  for (const Chunk& chunk : batch) {
    if (!chunk.bytes.owner() || !chunk.bytes.owner()->worth_lending()) return false;
    size += chunk.bytes.size();
  }
  return size >= kLeastLent;
}

// A block that is still arriving stays with its fill, and will be stored if the one before it was.
bool can_read_again(const Reader& reader, ByteRange range) {
  if (reader.stored(range)) return true;
  const uint64_t last_block = block_begin(range.end);
  return reader.binding()->ranged && last_block > 0 &&
         reader.stored({std::min(range.begin, last_block - 1), last_block});
}

}  // namespace

std::optional<size_t> BodySender::lend_or_copy(const Batch& batch, std::span<const iovec> parts) {
  thread_local LendOrCopy choice;
  const bool lends =
      choice.lends_next() && std::all_of(batch.begin(), batch.end(), [](const Chunk& chunk) {
        return chunk.bytes.owner()->prepare_to_lend();
      });
  const auto began = std::chrono::steady_clock::now();
  const auto written = lends ? connection_.try_lend(parts) : connection_.try_send(parts);
  choice.note(lends, written.value_or(0), std::chrono::steady_clock::now() - began);
  if (lends && written && *written > text_.size())
    cache_.accounting().count(Event::kLentBytes, *written - text_.size());
  return written;
}

std::optional<uint64_t> BodySender::write(Batch& batch) {
  absl::InlinedVector<iovec, kChunksPerWrite + 1> parts;
  parts.push_back(part_of(text_));
  for (const Chunk& chunk : batch) parts.push_back(part_of(chunk.bytes.view()));
  const auto written = worth_lending(batch) && connection_.can_lend() ? lend_or_copy(batch, parts)
                                                                      : connection_.try_send(parts);
  if (!written) return std::nullopt;
  const size_t of_text = std::min(*written, text_.size());
  text_.erase(0, of_text);
  auto chunk = batch.begin();
  for (size_t left = *written - of_text; left > 0;) {
    const size_t size = std::min(left, chunk->bytes.size());
    transfer_.bytes_from[tier_index(chunk->found_at)] += size;
    if (const auto& owner = chunk->bytes.owner()) owner->note_sent(size);
    left -= size;
    chunk->bytes = std::move(chunk->bytes).sub(size);
    if (chunk->bytes.empty()) ++chunk;
  }
  batch.erase(batch.begin(), chunk);
  return *written - of_text;
}

Task<Status> BodySender::send(Reader& reader, ByteRange rest, Chunk first) {
  Batch batch;
  uint64_t yielded_at = rest.begin;
  uint64_t gathered = rest.begin + first.bytes.size();  // where the batch ends
  if (!first.bytes.empty()) batch.push_back(std::move(first));
  while (!rest.empty()) {
    while (gathered < rest.end && batch.size() < kChunksPerWrite) {
      Chunk chunk = reader.peek({gathered, rest.end});
      if (chunk.bytes.empty() && !batch.empty()) break;
      if (chunk.bytes.empty()) {
        Result<Chunk> read = co_await reader.read(rest);
        if (!read) co_return read.error();
        if (read->bytes.empty()) co_return Error{Fault::kUnavailable, "the body ended early"};
        chunk = *std::move(read);
      }
      gathered += chunk.bytes.size();
      batch.push_back(std::move(chunk));
    }
    const auto sent = write(batch);
    if (!sent) co_return kClientGone;
    rest.begin += *sent;
    if (rest.empty()) break;
    if (batch.empty()) {
      if (rest.begin - yielded_at < kBytesPerTurn) continue;
      yielded_at = rest.begin;
      co_await connection_.yield();
      continue;
    }
    // A slow client must not tie up memory: what the store has can be read from it again.
    if (cache_.short_of_memory() && can_read_again(reader, {rest.begin, gathered})) {
      // OpenSSL wants to be given the record that it has begun again.
      Chunk begun{batch[0].bytes.sub(0, connection_.is_tls() ? kTlsRecord : 0), batch[0].found_at};
      batch.clear();
      gathered = rest.begin + begun.bytes.size();
      if (!begun.bytes.empty()) batch.push_back({begun.bytes.compact(), begun.found_at});
    }
    const bool writable = co_await connection_.wait_writable();
    if (!writable) co_return kClientGone;
  }
  co_return Status();
}

Task<Status> BodySender::send_to_end(Reader& reader, Chunk first, bool chunked) {
  Result<Chunk> chunk = std::move(first);
  for (uint64_t offset = 0; chunk && !chunk->bytes.empty();) {
    const ByteRange part{offset, offset + chunk->bytes.size()};
    if (chunked) text_ += fmt::format("{:x}\r\n", part.size());
    const Status sent = co_await send(reader, part, *std::move(chunk));
    if (!sent) co_return sent;
    if (chunked) text_ += "\r\n";
    offset = part.end;
    const ByteRange rest{offset, kNoEnd};
    chunk = reader.peek(rest);
    if (!chunk->bytes.empty()) {
      co_await connection_.yield();
      continue;
    }
    const Status flushed = co_await flush();
    if (!flushed) co_return flushed;
    chunk = co_await reader.read(rest);
  }
  if (!chunk) co_return chunk.error();
  if (chunked) text_ += "0\r\n\r\n";
  co_return Status();
}

Task<Status> BodySender::flush() {
  bool sent = true;
  if (!text_.empty()) sent = co_await connection_.send(text_);
  text_.clear();
  if (!sent) co_return kClientGone;
  co_return Status();
}

}  // namespace tiercache::http
