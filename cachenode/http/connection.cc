#include "cachenode/http/connection.h"

#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>

#include <atomic>
#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/redirect_error.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/use_awaitable.hpp>
#include <cstring>

#include "cachenode/http/page_lender.h"
#include "cachenode/store/bytes.h"
#include "common/range.h"

namespace tiercache::http {
namespace {

namespace asio = boost::asio;
using Socket = asio::ip::tcp::socket;
using namespace std::chrono_literals;

constexpr size_t kFirstBufferSize = 2 * kKiB;
constexpr Millis kLingerTime = 2s;
constexpr Millis kNoDeadline = Millis::max();

// The kernel queues megabytes for each client, slow or not. Beyond so many, it is told not to.
constexpr size_t kManyConnections = 256;
constexpr int kUnsentAmongMany = 128 * kKiB;
constexpr int kUnsentHeldBack = 2 * kBlockSize;

// What connections take beyond the first few thousand comes out of the buffers' memory.
constexpr size_t kUncountedConnections = 4096;
constexpr uint64_t kMemoryPerConnection = 7 * kKiB;

std::atomic<size_t> open_connections{0};

// Read for every request, so it is the cheap clock.
Millis coarse_now() {
  timespec time{};
  clock_gettime(CLOCK_MONOTONIC_COARSE, &time);
  return Millis(time.tv_sec * 1000 + time.tv_nsec / 1'000'000);
}

std::optional<size_t> send_copy(int socket, std::span<const iovec> parts, int flags = 0) {
  msghdr message{};
  message.msg_iov = const_cast<iovec*>(parts.data());
  message.msg_iovlen = parts.size();
  const ssize_t size = sendmsg(socket, &message, MSG_NOSIGNAL | flags);
  if (size >= 0) return size;
  return errno == EAGAIN || errno == EINTR ? std::optional<size_t>(0) : std::nullopt;
}

PageLender& lender() {
  thread_local PageLender own;
  return own;
}

Error tls_error(const std::string& file) {
  const char* reason = ERR_reason_error_string(ERR_get_error());
  ERR_clear_error();
  return invalid(file + ": " + (reason ? reason : "cannot be read as PEM"));
}

}  // namespace

Result<TlsContext> load_tls_context(const std::string& certificate_file,
                                    const std::string& key_file) {
  const TlsContext context(SSL_CTX_new(TLS_server_method()), SSL_CTX_free);
  SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
  SSL_CTX_set_options(context.get(), SSL_OP_NO_RENEGOTIATION);
  SSL_CTX_set_mode(context.get(), SSL_MODE_ENABLE_PARTIAL_WRITE |
                                      SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                      SSL_MODE_RELEASE_BUFFERS);
  if (SSL_CTX_use_certificate_chain_file(context.get(), certificate_file.c_str()) != 1) {
    return tls_error(certificate_file);
  }
  if (SSL_CTX_use_PrivateKey_file(context.get(), key_file.c_str(), SSL_FILETYPE_PEM) != 1 ||
      SSL_CTX_check_private_key(context.get()) != 1) {
    return tls_error(key_file);
  }
  return context;
}

struct Connection::State : std::enable_shared_from_this<State> {
  State() {
    if (++open_connections > kUncountedConnections) memory.resize(kMemoryPerConnection);
  }
  State(const State&) = delete;
  ~State() { --open_connections; }

  // One timer that looks now and then costs far less than one for each wait.
  void watch(Millis delay) {
    watchdog.expires_after(delay);
    watchdog.async_wait([weak = weak_from_this()](boost::system::error_code cancelled) {
      const auto self = weak.lock();
      if (cancelled || !self) return;
      const Millis left = std::min(self->read_deadline, self->write_deadline) - coarse_now();
      left > 0ms ? self->watch(std::min(left, self->idle_timeout)) : self->fail();
    });
  }

  void fail() {
    failed = true;
    boost::system::error_code ignored;
    socket.cancel(ignored);
  }

  Task<bool> wait(Socket::wait_type event) {
    boost::system::error_code error;
    if (!failed)
      co_await socket.async_wait(event, asio::redirect_error(asio::use_awaitable, error));
    co_return !error && !failed;
  }

  // Moves the unconsumed input to the front, and returns the room behind it.
  std::span<char> make_room(size_t capacity) {
    capacity = std::max({capacity, kFirstBufferSize, 2 * input.size()});
    if (capacity > buffer.size() || (input.empty() && capacity < buffer.size())) {
      std::vector<char> resized(capacity);
      input.copy(resized.data(), input.size());
      buffer.swap(resized);
    } else if (!input.empty()) {
      std::memmove(buffer.data(), input.data(), input.size());
    }
    input = {buffer.data(), input.size()};
    return std::span(buffer).subspan(input.size());
  }

  // Asio would read at once too, but resume the caller only after the loop's other work. With many
  // connections, this one's memory has left the processor's cache by then.
  void take_what_has_arrived() {
    const std::span<char> room = make_room(0);
    const ssize_t size = recv(socket.native_handle(), room.data(), room.size(), 0);
    if (size > 0) input = {buffer.data(), input.size() + size};
  }

  Task<size_t> read_tls(std::span<char> room) {
    for (bool ready = true; ready;) {
      size_t size = 0;
      ERR_clear_error();
      const int result = SSL_read_ex(tls.get(), room.data(), room.size(), &size);
      if (result == 1) co_return size;
      const int why = SSL_get_error(tls.get(), result);
      if (why != SSL_ERROR_WANT_READ && why != SSL_ERROR_WANT_WRITE) break;
      const auto event = why == SSL_ERROR_WANT_READ ? Socket::wait_read : Socket::wait_write;
      ready = co_await wait(event);
    }
    co_return 0;
  }

  std::optional<size_t> write_tls(std::span<const iovec> parts) const {
    size_t total = 0;
    for (const iovec& part : parts) {
      for (size_t done = 0, size = 0; done < part.iov_len; done += size, total += size) {
        ERR_clear_error();
        const int result = SSL_write_ex(tls.get(), static_cast<char*>(part.iov_base) + done,
                                        part.iov_len - done, &size);
        if (result == 1) continue;
        return SSL_get_error(tls.get(), result) == SSL_ERROR_WANT_WRITE ? std::optional(total)
                                                                        : std::nullopt;
      }
    }
    return total;
  }

  Reservation memory;
  Socket socket{this_loop()};
  asio::steady_timer watchdog{this_loop()};
  std::unique_ptr<SSL, void (*)(SSL*)> tls{nullptr, SSL_free};
  IpAddress peer;
  Millis idle_timeout{};
  Millis read_deadline = kNoDeadline;
  Millis write_deadline = kNoDeadline;
  bool failed = false;
  std::vector<char> buffer;
  std::string_view input;
};

Connection::Connection(int socket, const TlsContext& tls, Millis idle_timeout)
    : state_(std::make_shared<State>()) {
  sockaddr_storage address{};
  socklen_t length = sizeof address;
  boost::system::error_code error;
  state_->failed = getpeername(socket, reinterpret_cast<sockaddr*>(&address), &length) != 0;
  state_->peer = IpAddress::of(reinterpret_cast<sockaddr&>(address)).value_or(IpAddress());
  state_->socket.assign(address.ss_family == AF_INET6 ? asio::ip::tcp::v6() : asio::ip::tcp::v4(),
                        socket, error);
  if (error) {
    close(socket);
    state_->failed = true;
    return;
  }
  state_->socket.non_blocking(true, error);
  state_->socket.set_option(asio::ip::tcp::no_delay(true), error);
  if (open_connections > kManyConnections) hold_back(false);
  if (tls) {
    state_->tls.reset(SSL_new(tls.get()));
    if (!state_->tls) throw std::bad_alloc();
    SSL_set_fd(state_->tls.get(), socket);
    SSL_set_accept_state(state_->tls.get());
  }
  state_->idle_timeout = idle_timeout;
  state_->watch(idle_timeout);
}

Connection::~Connection() = default;

const IpAddress& Connection::peer() const { return state_->peer; }
bool Connection::is_tls() const { return state_->tls != nullptr; }
std::string_view& Connection::input() { return state_->input; }

Task<bool> Connection::receive(size_t capacity) {
  State& state = *state_;
  if (state.failed) co_return false;
  const bool own_deadline = state.read_deadline == kNoDeadline;
  if (own_deadline) state.read_deadline = coarse_now() + state.idle_timeout;
  const std::span<char> room = state.make_room(capacity);
  size_t size = 0;
  if (state.tls) {
    co_await yield();  // OpenSSL may have input for ever, and never has to wait for it
    size = co_await state.read_tls(room);
  } else {
    boost::system::error_code error;
    size = co_await state.socket.async_read_some(asio::buffer(room.data(), room.size()),
                                                 asio::redirect_error(asio::use_awaitable, error));
  }
  if (own_deadline) state.read_deadline = kNoDeadline;
  state.input = {state.buffer.data(), state.input.size() + size};
  co_return size > 0;
}

Task<bool> Connection::receive_head(RequestParser& parser, RequestHead& head) {
  state_->read_deadline = coarse_now() + state_->idle_timeout;
  if (!state_->tls && !state_->failed && state_->input.empty()) state_->take_what_has_arrived();
  bool open = true;
  while (open && !parser.parse_head(state_->input, head)) {
    open = !parser.error();
    if (open) open = co_await receive();
  }
  state_->read_deadline = kNoDeadline;
  co_return open;
}

std::optional<size_t> Connection::try_send(std::span<const iovec> parts) {
  if (state_->failed) return std::nullopt;
  if (state_->tls) return state_->write_tls(parts);
  return send_copy(state_->socket.native_handle(), parts);
}

std::optional<size_t> Connection::try_lend(std::span<const iovec> parts) {
  const int socket = state_->socket.native_handle();
  const size_t text = parts.front().iov_len;
  if (text > 0) {
    if (const auto sent = send_copy(socket, parts.first(1), MSG_MORE); sent != text) return sent;
  }
  const auto sent = lender().send(socket, parts.subspan(1));
  return sent ? std::optional(text + *sent) : std::nullopt;
}

bool Connection::can_lend() const { return !state_->failed && !state_->tls && lender().usable(); }

Task<bool> Connection::wait_writable() {
  state_->write_deadline = coarse_now() + state_->idle_timeout;
  const bool ready = co_await state_->wait(Socket::wait_write);
  state_->write_deadline = kNoDeadline;
  co_return ready;
}

Task<bool> Connection::send(std::string_view data) {
  for (bool ready = true; ready;) {
    const iovec part{const_cast<char*>(data.data()), data.size()};
    const auto sent = try_send({&part, 1});
    if (!sent) break;
    data.remove_prefix(*sent);
    if (data.empty()) co_return true;
    ready = co_await wait_writable();
  }
  co_return false;
}

Task<void> Connection::yield() {
  return asio::post(state_->socket.get_executor(), asio::use_awaitable);
}

void Connection::hold_back(bool on) {
  int unsent = on ? kUnsentHeldBack : 0;  // 0 is the system's choice
  if (open_connections > kManyConnections) unsent = kUnsentAmongMany;
  setsockopt(state_->socket.native_handle(), IPPROTO_TCP, TCP_NOTSENT_LOWAT, &unsent,
             sizeof unsent);
}

void Connection::end_output() {
  if (state_->failed) return;
  if (state_->tls && SSL_is_init_finished(state_->tls.get())) SSL_shutdown(state_->tls.get());
  shutdown(state_->socket.native_handle(), SHUT_WR);
}

Task<void> Connection::close_gently() {
  end_output();
  state_->read_deadline = coarse_now() + kLingerTime;
  state_->watch(kLingerTime);
  for (bool open = true; open;) {
    state_->input = {};
    open = co_await receive();
  }
}

void Connection::reset_on_close(bool on) {
  const linger reset{on ? 1 : 0, 0};
  setsockopt(state_->socket.native_handle(), SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
}

void Connection::abort() {
  boost::system::error_code ignored;
  reset_on_close(true);
  state_->failed = true;
  // Asio would switch lingering off again before it closes.
  const int socket = state_->socket.release(ignored);
  if (!ignored) close(socket);
}

void Connection::cancel() { state_->fail(); }

void Connection::keep_waiting() {
  if (state_->read_deadline != kNoDeadline)
    state_->read_deadline = coarse_now() + state_->idle_timeout;
}

}  // namespace tiercache::http
