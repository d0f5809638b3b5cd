#include "cachenode/upstream/curl_multi.h"

// clang-format off
#include "cachenode/core/async.h"
// clang-format on

#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
#include <map>

namespace tiercache {
namespace {

namespace asio = boost::asio;
using Descriptor = asio::posix::stream_descriptor;

constexpr long kIdleConnections = 128;

// A socket that libcurl owns.
struct Watch {
  Descriptor descriptor{this_loop()};
  int wanted = 0;  // CURL_POLL_IN and CURL_POLL_OUT
  int armed = 0;
};

}  // namespace

struct CurlMulti::State {
  static int on_socket(CURL* /*easy*/, curl_socket_t socket, int what, void* self, void* /*data*/) {
    State& state = *static_cast<State*>(self);
    std::shared_ptr<Watch>& watch = state.watches[socket];
    if (what == CURL_POLL_REMOVE) {
      if (watch) {
        watch->wanted = 0;
        watch->descriptor.release();
      }
      state.watches.erase(socket);
      return 0;
    }
    if (!watch) {
      watch = std::make_shared<Watch>();
      boost::system::error_code ignored;  // the transfer then runs into its time limit
      watch->descriptor.assign(socket, ignored);
    }
    watch->wanted = what;
    state.arm(watch, socket);
    return 0;
  }

  static int on_timer(CURLM* /*multi*/, long millis, void* self) {
    State& state = *static_cast<State*>(self);
    state.timer.expires_after(std::chrono::milliseconds(millis));
    // Each resumption asks for 0, and the kernel's timer is dear.
    if (millis == 0) asio::post(this_loop(), [&state] { state.act(CURL_SOCKET_TIMEOUT, 0); });
    if (millis > 0) {
      state.timer.async_wait([&state](boost::system::error_code cancelled) {
        if (!cancelled) state.act(CURL_SOCKET_TIMEOUT, 0);
      });
    }
    return 0;
  }

  void arm(const std::shared_ptr<Watch>& watch, curl_socket_t socket) {
    for (const int event : {CURL_POLL_IN, CURL_POLL_OUT}) {
      if ((watch->wanted & ~watch->armed & event) == 0 || !watch->descriptor.is_open()) continue;
      watch->armed |= event;
      watch->descriptor.async_wait(
          event == CURL_POLL_IN ? Descriptor::wait_read : Descriptor::wait_write,
          [this, watch, socket, event](boost::system::error_code /*error*/) {
            watch->armed &= ~event;
            if ((watch->wanted & event) == 0) return;
            act(socket, event == CURL_POLL_IN ? CURL_CSELECT_IN : CURL_CSELECT_OUT);
            arm(watch, socket);
          });
    }
  }

  void act(curl_socket_t socket, int events) {
    int count = 0;
    curl_multi_socket_action(multi, socket, events, &count);
    while (const CURLMsg* message = curl_multi_info_read(multi, &count)) {
      char* client = nullptr;
      curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, &client);
      reinterpret_cast<Client*>(client)->on_done(message->data.result);
    }
  }

  CURLM* multi = curl_multi_init();
  asio::steady_timer timer{this_loop()};
  std::map<curl_socket_t, std::shared_ptr<Watch>> watches;
};

CurlMulti::CurlMulti() : state_(std::make_unique<State>()) {
  curl_multi_setopt(state_->multi, CURLMOPT_SOCKETFUNCTION, State::on_socket);
  curl_multi_setopt(state_->multi, CURLMOPT_SOCKETDATA, state_.get());
  curl_multi_setopt(state_->multi, CURLMOPT_TIMERFUNCTION, State::on_timer);
  curl_multi_setopt(state_->multi, CURLMOPT_TIMERDATA, state_.get());
  curl_multi_setopt(state_->multi, CURLMOPT_MAXCONNECTS, kIdleConnections);
  // On a shared HTTP/2 connection libcurl would buffer up to 32 MiB for each paused transfer.
  curl_multi_setopt(state_->multi, CURLMOPT_PIPELINING, CURLPIPE_NOTHING);
}

CurlMulti::~CurlMulti() = default;

CurlMulti& CurlMulti::of_this_loop() {
  thread_local auto* const instance = new CurlMulti;  // lives as long as the process
  return *instance;
}

void CurlMulti::add(CURL* easy, Client& client) {
  curl_easy_setopt(easy, CURLOPT_PRIVATE, &client);
  if (curl_multi_add_handle(state_->multi, easy) != CURLM_OK) client.on_done(CURLE_FAILED_INIT);
}

void CurlMulti::remove(CURL* easy) { curl_multi_remove_handle(state_->multi, easy); }

}  // namespace tiercache
