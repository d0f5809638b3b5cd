// One request to an origin, over HTTP or FTP, exactly as given: no redirects and no retries.
#pragma once

#include <deque>
#include <memory>
#include <optional>

#include "cachenode/core/accounting.h"
#include "cachenode/core/upstream.h"
#include "cachenode/upstream/curl_multi.h"
#include "cachenode/upstream/origin_settings.h"
#include "common/name.h"

namespace tiercache {

// Used on the loop that made it. It reads from the network only as fast as next() is called.
class CurlTransfer final : public Stream, private CurlMulti::Client {
 public:
  struct Order {
    Url url;  // its credentials are for FTP
    std::string method = "GET";
    Headers headers;
    Stream* upload = nullptr;  // read only during start()
    std::optional<uint64_t> upload_size;
    ByteRange ftp_range = kEverything;
  };
  struct Head {
    unsigned status = 0;
    Headers headers;                 // HTTP's
    std::optional<uint64_t> length;  // of the body, or for HEAD of the file
    bool framed = false;             // a body that is cut short can be told from a whole one
    std::optional<Time> ftp_modified;
  };

  CurlTransfer(const OriginSettings& settings, Accounting& accounting, Order order);
  ~CurlTransfer() override;

  // Sends the request and waits for the head of the reply.
  Task<Status> start();
  const Head& head() const { return head_; }
  // Makes it an error for the body to have another length.
  void expect_length(uint64_t length) { expected_length_ = length; }
  Task<Result<Chunk>> next() override;
  // Reads a short body to its end, so that the connection can be used again.
  static Task<void> discard(std::unique_ptr<CurlTransfer> transfer);

 private:
  void configure();
  void configure_http();
  bool on_header_line(std::string_view line);
  bool finish_head();
  void on_body(std::string_view data);
  size_t on_upload(char* out, size_t room);
  curl_socket_t on_connect(const curl_sockaddr& address);
  void on_done(CURLcode code) override;
  void update_pauses();
  void nudge();
  Error failure(CURLcode code) const;
  Error stalled(Millis silence) const;
  bool is_ftp() const { return order_.url.scheme == "ftp"; }

  const OriginSettings& settings_;
  Accounting& accounting_;
  const Order order_;
  const Wakeup wakeup_;
  CURL* const easy_ = curl_easy_init();
  curl_slist* header_list_ = nullptr;
  std::array<char, CURL_ERROR_SIZE> error_text_{};

  Head head_;
  std::vector<Header> fields_;
  size_t head_bytes_ = 0;
  bool has_head_ = false;
  bool done_ = false;
  bool refused_ = false;    // the guard forbade an address,
  bool permitted_ = false;  // and whether it allowed another
  std::optional<Error> error_;

  Reservation uncounted_;  // libcurl's buffer and, until they come, the first blocks
  std::optional<BlockAssembler> assembler_;
  std::deque<Bytes> queue_;
  uint64_t queued_ = 0;
  uint64_t received_ = 0;
  std::optional<uint64_t> expected_length_;
  int pauses_ = 0;

  Bytes upload_;
  bool upload_starved_ = false;
  bool upload_ended_ = false;
  uint64_t uploaded_ = 0;
};

}  // namespace tiercache
