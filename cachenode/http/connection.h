// A client's connection, plain or TLS, with its input buffer and its time limit.
#pragma once

#include <sys/uio.h>

#include <memory>
#include <span>
#include <string_view>

#include "cachenode/core/async.h"
#include "cachenode/http/request_parser.h"
#include "common/address.h"
#include "common/units.h"

struct ssl_ctx_st;

namespace tiercache::http {

using TlsContext = std::shared_ptr<ssl_ctx_st>;

// From PEM files. Errors name the file.
Result<TlsContext> load_tls_context(const std::string& certificate_file,
                                    const std::string& key_file);

// Made and used on one loop, by at most one reader and one writer at a time. A wait that outlasts
// the idle timeout fails, as does every call after a failure.
class Connection {
 public:
  // Owns `socket`. `tls` may be null.
  Connection(int socket, const TlsContext& tls, Millis idle_timeout);
  ~Connection();

  const IpAddress& peer() const;
  bool is_tls() const;

  // Bytes received and not yet consumed. Consume by shortening it from the front.
  std::string_view& input();
  // Appends to input(), in a buffer of at least `capacity`; false at the end of the stream.
  Task<bool> receive(size_t capacity = 0);
  // Receives until `parser` has a head. All of it must arrive within the idle timeout. A head that
  // is there already is taken without a pause, so yield() between requests.
  Task<bool> receive_head(RequestParser& parser, RequestHead& head);

  // Writes without waiting, and returns how much was taken; absent on failure. After a short
  // write on TLS the same bytes must be offered again.
  std::optional<size_t> try_send(std::span<const iovec> parts);
  // The same, but the kernel may keep the pages of all parts but the first, so that nothing may
  // write to them again. Only if can_lend().
  std::optional<size_t> try_lend(std::span<const iovec> parts);
  bool can_lend() const;
  Task<bool> wait_writable();
  Task<bool> send(std::string_view data);
  // Lets the loop's other work run.
  Task<void> yield();

  void end_output();
  // Keeps the kernel from queueing megabytes that the peer may never take.
  void hold_back(bool on);
  // Ends the output and reads on briefly, since unread input would make the kernel discard the
  // reply.
  Task<void> close_gently();
  // While it is on, even the end of the process closes with a reset.
  void reset_on_close(bool on);
  // Closes with a reset, so that a cut reply cannot pass for a whole one.
  void abort();
  // Makes waits fail at once.
  void cancel();
  // Restarts the time limit of a wait in progress.
  void keep_waiting();

 private:
  struct State;
  std::shared_ptr<State> state_;
};

}  // namespace tiercache::http
