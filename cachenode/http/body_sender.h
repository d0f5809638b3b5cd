// Sends text and the bytes of a reply to a connection, in as few writes as it can.
#pragma once

#include "cachenode/core/cache.h"
#include "cachenode/http/connection.h"

namespace tiercache::http {

class BodySender {
 public:
  // `text` is what goes out before the next bytes; it is emptied as it is sent. What is really
  // sent of the body is counted in `transfer`.
  BodySender(Connection& connection, const Cache& cache, std::string& text, Transfer& transfer)
      : connection_(connection), cache_(cache), text_(text), transfer_(transfer) {}

  // Sends the text and then `rest`. `first` may hold its first bytes.
  Task<Status> send(Reader& reader, ByteRange rest, Chunk first);
  // The same for a body of unknown length, in chunked coding or bare.
  Task<Status> send_to_end(Reader& reader, Chunk first, bool chunked);
  Task<Status> flush();

 private:
  using Batch = absl::InlinedVector<Chunk, 4>;

  // Writes what the socket takes now, and returns how much of the batch that was.
  std::optional<uint64_t> write(Batch& batch);
  // `parts` are the text and then the batch.
  std::optional<size_t> lend_or_copy(const Batch& batch, std::span<const iovec> parts);

  Connection& connection_;
  const Cache& cache_;
  std::string& text_;
  Transfer& transfer_;
};

}  // namespace tiercache::http
