#include "cachenode/p2p/net/connection.h"

#include <sys/socket.h>

#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>

#include "cachenode/core/client_rules.h"
#include "cachenode/p2p/net/outbox.h"
#include "cachenode/p2p/net/plain_http.h"

namespace tiercache::p2p {
namespace {

namespace asio = boost::asio;
using namespace std::chrono_literals;
using Socket = asio::posix::stream_descriptor;
using boost::system::error_code;

constexpr size_t kOutboxFull = 256 * kKiB;
constexpr size_t kFrugalRead = 16 * kKiB;
constexpr unsigned kRoundsPerTurn = 16;
constexpr Millis kTimeToIdentify = 200ms;  // once an opening has begun like a signature
constexpr Millis kTimeToDrain = 60s;

// Lives on one loop, for as long as one of its waits is outstanding.
class Connection final : public Link, public std::enable_shared_from_this<Connection> {
 public:
  Connection(const Executor& loop, Switchboard& board)
      : board_(board), ends_{End{Socket(loop)}, End{Socket(loop)}}, timer_(loop) {
    ++board_.connections;
  }
  ~Connection() override { --board_.connections; }

  void relay(Descriptor accepted) {
    arrival_ = examine(accepted.get());
    Descriptor onward =
        arrival_ ? connect_to(arrival_->destination, arrival_->source) : Descriptor();
    if (!onward) return;
    const Side opener = arrival_->opened_by.value_or(kInside);
    const IpAddress& inside =
        (opener == kInside ? arrival_->source : arrival_->destination).address;
    client_ = client_key(inside);
    if (!arrival_->opened_by || !board_.admits(inside)) splice_unidentified();
    if (attach(opener, std::move(accepted)) && attach(other(opener), std::move(onward))) step();
  }

  void open(Traffic& traffic, const Endpoint& peer,
            const std::function<std::unique_ptr<Session>(Link&)>& start,
            std::shared_ptr<void> token) {
    client_ = client_key(peer.address);
    token_ = std::move(token);
    ends_[kOutside].ended = true;
    if (board_.sessions >= board_.most_sessions || !attach(kInside, connect_to(peer, std::nullopt)))
      return;
    begin(traffic, start(*this));
    step();
  }

  void send(Side to, std::string_view data) override { ends_[to].outbox.append(data); }
  void send_cached(Bytes bytes) override {
    traffic_->cached_bytes += bytes.size();
    ends_[kInside].outbox.append(frugal_ ? bytes.compact() : std::move(bytes));
  }
  bool full(Side to) const override {
    return ends_[to].outbox.size() >= (frugal_ ? 1 : kOutboxFull);
  }
  void step_aside() override { state_ = State::kSplicing; }
  void close() override {
    state_ = State::kClosing;
    give_up_at_ = now() + kTimeToDrain;
  }
  Clock::time_point now() const override { return Clock::now(); }
  uint64_t client() const override { return client_; }

  Waker waker() override {
    return [weak = weak_from_this(), loop = timer_.get_executor()] {
      asio::post(loop, [weak] {
        if (const auto self = weak.lock()) self->step();
      });
    };
  }

  void wake_after(Millis delay) override {
    const Clock::time_point time = now() + delay;
    if (timer_set_ && timer_.expiry() <= time) return;
    timer_set_ = true;
    timer_.expires_at(time);
    timer_.async_wait([self = shared_from_this()](const error_code& cancelled) {
      if (cancelled) return;
      self->timer_set_ = false;
      self->step();
    });
  }

 private:
  enum class State { kIdentifying, kInSession, kSplicing, kClosing, kEnded };
  struct End {
    Socket socket;
    Outbox outbox;
    bool awaiting_input = false;
    bool awaiting_room = false;
    bool ended = false;   // it sends no more
    bool broken = false;  // and that was by a reset
    bool shut = false;    // it has been told that the other end sends no more
  };

  bool attach(Side side, Descriptor socket) {
    error_code error;
    ends_[side].socket.assign(socket.get(), error);
    if (!error) socket.release();
    return !error;
  }

  int descriptor(Side side) { return ends_[side].socket.native_handle(); }

  void await(Side side, Socket::wait_type what, bool End::*flag) {
    ends_[side].*flag = true;
    ends_[side].socket.async_wait(what, [self = shared_from_this(), side, flag](const error_code&) {
      self->ends_[side].*flag = false;
      self->step();
    });
  }
  void await_input(Side side) { await(side, Socket::wait_read, &End::awaiting_input); }

  void step() {
    frugal_ = state_ == State::kInSession && board_.short_of_memory();
    for (unsigned round = 0; round < kRoundsPerTurn; ++round) {
      if (state_ == State::kEnded || !turn()) return;
    }
    if (std::exchange(yielding_, true)) return;
    asio::post(timer_.get_executor(), [self = shared_from_this()] {
      self->yielding_ = false;
      self->step();
    });
  }

  // Whether anything moved.
  bool turn() {
    if (state_ == State::kIdentifying) return identify();
    bool moved = false;
    for (const Side side : kSides) {
      if (state_ == State::kInSession) moved |= read(side);
      if (state_ == State::kInSession) session_->advance();
      if (state_ != State::kInSession) end_session();
      if (state_ == State::kSplicing) moved |= splice(side);
      moved |= write(other(side));
    }
    moved |= write(kOutside);
    if (state_ == State::kSplicing) finish_splicing();
    if (state_ == State::kClosing) finish_closing();
    // A session that waits only for a worker must still be there when that is done.
    if (state_ == State::kInSession && !moved) wake_after(60s);
    session_memory_.resize(session_ ? session_->footprint() : 0);
    return moved;
  }

  // Neither end waits for this: whichever speaks first is judged, and nothing is consumed.
  bool identify() {
    for (const Side side : kSides) {
      if (ends_[side].awaiting_input) continue;
      const ssize_t got = recv(descriptor(side), scratch().data(), kLongestOpening, MSG_PEEK);
      if (got < 0 && errno == EAGAIN) {
        await_input(side);
      } else if (got < 0) {
        abort();
        return false;
      } else if (got == 0 || judge(side, {scratch().data(), static_cast<size_t>(got)})) {
        if (state_ == State::kIdentifying) splice_unidentified();
        return true;
      }
    }
    return false;
  }

  // False while the opening is too short to tell.
  bool judge(Side speaker, std::string_view opening) {
    Match best = Match::kNo;
    for (Protocol* protocol : board_.protocols) {
      best = std::max(best, protocol->identify(opening));
      if (best != Match::kYes) continue;
      if (board_.sessions < board_.most_sessions) {
        begin(protocol->traffic, protocol->start(*this));
      } else {
        ++board_.refused_sessions;
      }
      return true;
    }
    if (best == Match::kNo && speaker == kInside && arrival_->opened_by == kInside &&
        board_.serves_http && board_.serves_http(*arrival_)) {
      best = match_http(opening);
      if (best == Match::kYes) best = check_host(opening);
      if (best == Match::kYes) hand_over_http();
    }
    if (!give_up_at_) give_up_at_ = now() + kTimeToIdentify;
    if (best != Match::kNeedMore || now() >= *give_up_at_) return true;
    wake_after(2ms);
    return false;
  }

  Match check_host(std::string_view opening) {
    if (!host_check_) {
      auto check = [head = std::string(opening), server = arrival_->destination.address,
                    until = now() + kTimeToIdentify] {
        return Clock::now() < until && host_leads_to(head, server);
      };
      host_check_ = run_for(*this, *board_.scheduler, Lane::kResolving, std::move(check));
    }
    if (!host_check_->ready) return Match::kNeedMore;
    return host_check_->value ? Match::kYes : Match::kNo;
  }

  void hand_over_http() {
    ++board_.http_connections;
    const HostPort destination{arrival_->destination.address.str(), arrival_->destination.port};
    reset_on_close(descriptor(kInside), false);
    spawn(this_loop(), board_.serve_http(ends_[kInside].socket.release(), destination));
    end();
  }

  void splice_unidentified() {
    ++board_.unidentified.connections;
    traffic_ = &board_.unidentified;
    state_ = State::kSplicing;
  }

  void begin(Traffic& traffic, std::unique_ptr<Session> session) {
    ++board_.sessions;
    ++traffic.connections;
    traffic_ = &traffic;
    session_ = std::move(session);
    state_ = State::kInSession;
  }

  void end_session() {
    if (std::exchange(session_, nullptr)) --board_.sessions;
  }

  // Notes the result of a read, and tells whether anything happened.
  bool account(Side from, ssize_t got) {
    if (got < 0 && errno == EAGAIN) {
      await_input(from);
      return false;
    }
    ends_[from].ended = got <= 0;
    ends_[from].broken = got < 0;
    if (got > 0) traffic_->relayed_bytes += got;
    return true;
  }

  bool read(Side from) {
    const End& end = ends_[from];
    // The session's own answers pile up too, if a peer only sends.
    if (end.ended || end.awaiting_input || full(other(from)) ||
        (from == kInside && end.outbox.size() >= 4 * kOutboxFull) || !session_->listens_to(from)) {
      return false;
    }
    std::string& room = scratch();
    const ssize_t got = recv(descriptor(from), room.data(), frugal_ ? kFrugalRead : room.size(), 0);
    if (!account(from, got)) return false;
    got > 0 ? session_->receive(from, {room.data(), static_cast<size_t>(got)})
            : session_->ended(from);
    return true;
  }

  bool splice(Side from) {
    Outbox& outbox = ends_[other(from)].outbox;
    return !ends_[from].ended && !ends_[from].awaiting_input && outbox.empty() &&
           account(from, outbox.splice_from(descriptor(from)));
  }

  bool write(Side to) {
    End& end = ends_[to];
    if (state_ == State::kEnded || end.outbox.empty() || end.awaiting_room) return false;
    if (end.outbox.write_to(descriptor(to)) >= 0) return true;
    errno == EAGAIN ? await(to, Socket::wait_write, &End::awaiting_room) : abort();
    return false;
  }

  // Each direction ends by itself, so a half-closed connection stays so.
  void finish_splicing() {
    for (const Side side : kSides) {
      End& end = ends_[side];
      if (!ends_[other(side)].ended || !end.outbox.empty()) continue;
      if (ends_[other(side)].broken) return abort();
      if (!std::exchange(end.shut, true)) shutdown(descriptor(side), SHUT_WR);
    }
    if (ends_[kInside].shut && ends_[kOutside].shut) end();
  }

  void finish_closing() {
    if (now() >= *give_up_at_) return abort();
    if (ends_[kInside].outbox.empty() && ends_[kOutside].outbox.empty()) return end();
    wake_after(kTimeToDrain);
  }

  void end() {
    for (End& end : ends_) {
      if (end.socket.is_open()) reset_on_close(end.socket.native_handle(), false);
    }
    abort();
  }

  void abort() {
    state_ = State::kEnded;
    end_session();
    error_code ignored;
    for (End& end : ends_) end.socket.close(ignored);
    timer_.cancel();
  }

  Switchboard& board_;
  std::array<End, 2> ends_;
  asio::steady_timer timer_;
  State state_ = State::kIdentifying;
  std::optional<Arrival> arrival_;
  std::unique_ptr<Session> session_;
  Reservation session_memory_;
  std::shared_ptr<Later<bool>> host_check_;
  Traffic* traffic_ = nullptr;
  std::shared_ptr<void> token_;
  std::optional<Clock::time_point> give_up_at_;
  uint64_t client_ = 0;
  bool timer_set_ = false;
  bool yielding_ = false;
  bool frugal_ = false;  // memory is short, so it holds as little as it can
};

struct Watch : std::enable_shared_from_this<Watch> {
  Watch(const Executor& loop, int socket, std::function<bool(int)> drain)
      : socket(loop, socket), timer(loop), drain(std::move(drain)) {}

  void run() {
    if (!drain(socket.native_handle())) return;
    timer.expires_after(1s);
    timer.async_wait([weak = weak_from_this()](const error_code& cancelled) {
      if (const auto self = cancelled ? nullptr : weak.lock()) self->socket.cancel();
    });
    socket.async_wait(Socket::wait_read,
                      [self = shared_from_this()](const error_code&) { self->run(); });
  }

  Socket socket;
  asio::steady_timer timer;
  const std::function<bool(int)> drain;
};

}  // namespace

void relay_connection(const Executor& loop, Switchboard& board, Descriptor socket) {
  asio::post(loop,
             [connection = std::make_shared<Connection>(loop, board),
              socket = std::move(socket)]() mutable { connection->relay(std::move(socket)); });
}

void open_connection(const Executor& loop, Switchboard& board, Traffic& traffic,
                     const Endpoint& peer, std::function<std::unique_ptr<Session>(Link&)> start,
                     std::shared_ptr<void> token) {
  asio::post(loop, [connection = std::make_shared<Connection>(loop, board), &traffic, peer,
                    start = std::move(start),
                    token = std::move(token)] { connection->open(traffic, peer, start, token); });
}

void watch_socket(const Executor& loop, Descriptor socket, std::function<bool(int)> drain) {
  asio::post(loop, [watch = std::make_shared<Watch>(loop, socket.release(), std::move(drain))] {
    watch->run();
  });
}

}  // namespace tiercache::p2p
