#include "cachenode/upstream/curl_transfer.h"

#include <openssl/ssl.h>
#include <sys/socket.h>

#include "common/http_fields.h"
#include "common/text.h"

namespace tiercache {
namespace {

constexpr size_t kLargestHead = 64 * kKiB;
constexpr size_t kManyTransfers = 32;
constexpr Millis kConnectTimeout{10'000};
constexpr Millis kFtpNudgeInterval{100};
constexpr int kPatienceWithActions = 4;

CurlTransfer& self_of(void* pointer) { return *static_cast<CurlTransfer*>(pointer); }

std::atomic<size_t> transfers{0};

// How much is read at once, and queued. Large reads are faster, and cost four times their size.
uint64_t read_size() { return transfers > kManyTransfers ? 32 * kKiB : kBlockSize; }

// CURLOPT_CAINFO would replace the system's authorities instead of adding to them.
CURLcode trust_extra_ca(CURL* /*easy*/, void* context, void* file) {
  const bool loaded = SSL_CTX_load_verify_locations(static_cast<SSL_CTX*>(context),
                                                    static_cast<const char*>(file), nullptr) == 1;
  return loaded ? CURLE_OK : CURLE_SSL_CACERT_BADFILE;
}

}  // namespace

CurlTransfer::CurlTransfer(const OriginSettings& settings, Accounting& accounting, Order order)
    : settings_(settings), accounting_(accounting), order_(std::move(order)) {
  ++transfers;
  if (!easy_) throw std::bad_alloc();
  configure();
}

CurlTransfer::~CurlTransfer() {
  done_ = true;  // libcurl may call back while it closes the connection
  --transfers;
  CurlMulti::of_this_loop().remove(easy_);
  curl_easy_cleanup(easy_);
  curl_slist_free_all(header_list_);
}

void CurlTransfer::configure() {
  const auto set = [&](CURLoption option, auto value) { curl_easy_setopt(easy_, option, value); };
  set(CURLOPT_URL, order_.url.str().c_str());
  set(CURLOPT_PROTOCOLS_STR, "http,https,ftp");
  set(CURLOPT_PROXY, "");  // http_proxy may point at this very node
  set(CURLOPT_NOSIGNAL, 1L);
  set(CURLOPT_QUICK_EXIT, 1L);  // or abandoning a slow look-up would block the loop
  set(CURLOPT_TCP_KEEPALIVE, 1L);
  set(CURLOPT_BUFFERSIZE, static_cast<long>(read_size()));
  set(CURLOPT_CONNECTTIMEOUT_MS,
      static_cast<long>(std::min(kConnectTimeout, settings_.timeout).count()));
  set(CURLOPT_ERRORBUFFER, error_text_.data());
  set(CURLOPT_NOBODY, order_.method == "HEAD" ? 1L : 0L);
  for (const auto option : {CURLOPT_WRITEDATA, CURLOPT_OPENSOCKETDATA, CURLOPT_PREREQDATA})
    set(option, this);
  set(
      CURLOPT_WRITEFUNCTION, +[](char* data, size_t /*one*/, size_t size, void* self) {
        self_of(self).on_body({data, size});
        return size;
      });
  set(
      CURLOPT_OPENSOCKETFUNCTION,
      +[](void* self, curlsocktype /*purpose*/, curl_sockaddr* address) {
        return self_of(self).on_connect(*address);
      });
  // A connection that is used again may have been opened under other rules.
  set(
      CURLOPT_PREREQFUNCTION,
      +[](void* pointer, char* ip, char* /*own_ip*/, int /*port*/, int /*own_port*/) {
        CurlTransfer& self = self_of(pointer);
        const auto address = IpAddress::parse(ip);
        self.refused_ |= !self.permitted_ &&
                         !(address && self.settings_.guard.permits(
                                          {self.order_.url.host, self.order_.url.port}, *address));
        return self.refused_ && !self.permitted_ ? CURL_PREREQFUNC_ABORT : CURL_PREREQFUNC_OK;
      });
  if (!settings_.extra_ca_file.empty()) {
    set(CURLOPT_SSL_CTX_FUNCTION, trust_extra_ca);
    set(CURLOPT_SSL_CTX_DATA, settings_.extra_ca_file.c_str());
  }
  if (!is_ftp()) return configure_http();
  set(CURLOPT_FILETIME, 1L);
  if (!order_.url.credentials.empty()) set(CURLOPT_USERPWD, order_.url.credentials.c_str());
  if (order_.ftp_range != kEverything) {
    set(CURLOPT_RANGE, http::format_range(RangeSpec::of(order_.ftp_range)).c_str());
  }
}

void CurlTransfer::configure_http() {
  const auto set = [&](CURLoption option, auto value) { curl_easy_setopt(easy_, option, value); };
  const auto add = [&](const std::string& line) {
    header_list_ = curl_slist_append(header_list_, line.c_str());
  };
  for (const Header& field : order_.headers) {
    add(field.value.empty() ? field.name + ";" : field.name + ": " + field.value);
  }
  for (const char* implied : {"Accept", "Expect"}) {
    if (!order_.headers.has(implied)) add(std::string(implied) + ":");
  }
  const bool expects_body =
      order_.method == "POST" || order_.method == "PUT" || order_.method == "PATCH";
  if (!order_.upload && expects_body) add("Content-Length: 0");
  set(CURLOPT_HTTPHEADER, header_list_);
  set(CURLOPT_USERAGENT, "tiercache/" TIERCACHE_VERSION);
  set(CURLOPT_HEADERDATA, this);
  set(
      CURLOPT_HEADERFUNCTION, +[](char* data, size_t /*one*/, size_t size, void* self) {
        return self_of(self).on_header_line({data, size}) ? size : 0;
      });
  if (order_.method != "GET" && order_.method != "HEAD") {
    set(CURLOPT_CUSTOMREQUEST, order_.method.c_str());
    // On a connection that turns out dead libcurl would send the request again.
    set(CURLOPT_FRESH_CONNECT, 1L);
  }
  // These schemes sign in the connection rather than the request.
  const std::string_view scheme = order_.headers.get("Authorization");
  if (istarts_with(scheme, "NTLM") || istarts_with(scheme, "Negotiate")) {
    set(CURLOPT_FORBID_REUSE, 1L);
  }
  if (!order_.upload) return;
  set(CURLOPT_UPLOAD, 1L);
  set(CURLOPT_INFILESIZE_LARGE, static_cast<curl_off_t>(order_.upload_size.value_or(-1)));
  set(CURLOPT_READDATA, this);
  set(
      CURLOPT_READFUNCTION, +[](char* out, size_t size, size_t count, void* self) {
        return self_of(self).on_upload(out, size * count);
      });
}

curl_socket_t CurlTransfer::on_connect(const curl_sockaddr& address) {
  const auto ip = IpAddress::of(address.addr);
  if (!ip || !settings_.guard.permits({order_.url.host, order_.url.port}, *ip)) {
    refused_ = true;
    return CURL_SOCKET_BAD;
  }
  permitted_ = true;
  return socket(address.family, address.socktype | SOCK_CLOEXEC, address.protocol);
}

bool CurlTransfer::on_header_line(std::string_view line) {
  if (has_head_) return true;  // a trailer
  if ((head_bytes_ += line.size()) > kLargestHead) {
    error_ = {Fault::kUnavailable, "the origin's headers are longer than 64 KiB"};
    return false;
  }
  const size_t colon = line.find(':');
  if (trim(line).empty()) return finish_head();
  if ((line.front() == ' ' || line.front() == '\t') && !fields_.empty()) {
    fields_.back().value.append(" ").append(trim(line));
  } else if (colon != line.npos) {
    fields_.push_back(
        {std::string(trim(line.substr(0, colon))), std::string(trim(line.substr(colon + 1)))});
  }
  return true;
}

bool CurlTransfer::finish_head() {
  long status = 0;
  curl_easy_getinfo(easy_, CURLINFO_RESPONSE_CODE, &status);
  const std::vector<Header> fields = std::exchange(fields_, {});
  if (status < 200) return true;
  head_.status = static_cast<unsigned>(status);
  for (const Header& field : fields) {
    if (is_well_formed(field.name, field.value)) head_.headers.add(field.name, field.value);
  }
  const bool chunked =
      to_lower(head_.headers.joined("Transfer-Encoding").value_or("")).ends_with("chunked");
  const std::string lengths = chunked ? "" : head_.headers.joined("Content-Length").value_or("");
  for (const std::string_view text : split(lengths, ',')) {
    const auto length = parse_unsigned(text);
    if (!length || *length >= kNoEnd || (head_.length && head_.length != length)) {
      error_ = {Fault::kUnavailable,
                "the origin's Content-Length is ambiguous: " + quoted(lengths)};
      return false;
    }
    head_.length = length;
  }
  if (status == 204 || status == 304) head_.length = 0;
  long version = 0;
  curl_easy_getinfo(easy_, CURLINFO_HTTP_VERSION, &version);
  head_.framed = head_.length || chunked || version >= CURL_HTTP_VERSION_2;
  if (order_.method != "HEAD") expected_length_ = head_.length;
  const bool of_a_file = order_.method == "GET" && (status == 200 || status == 206);
  const auto part =
      of_a_file ? http::parse_content_range(head_.headers.get("Content-Range")) : std::nullopt;
  assembler_.emplace(part ? part->range.begin : 0,
                     part ? part->range.end : head_.length.value_or(kNoEnd));
  has_head_ = true;
  wakeup_.notify();
  return true;
}

void CurlTransfer::on_body(std::string_view data) {
  // For FTP, libcurl makes up a body of headers to describe a file.
  if (done_ || order_.method == "HEAD") return;
  if (!assembler_) assembler_.emplace(order_.ftp_range.begin, order_.ftp_range.end);
  if (is_ftp()) has_head_ = true;
  accounting_.count(Event::kOriginBytes, data.size());
  queued_ += data.size();
  while (!data.empty()) {
    Bytes part = assembler_->take(data);
    if (queue_.empty() || !queue_.back().try_extend(part)) queue_.push_back(std::move(part));
  }
  // It cannot wait until libcurl returns, which may be a hundred reads later.
  if (queued_ > read_size()) update_pauses();
  wakeup_.notify();
}

size_t CurlTransfer::on_upload(char* out, size_t room) {
  const size_t size = upload_.view().copy(out, room);
  upload_ = upload_.sub(size);
  uploaded_ += size;
  wakeup_.notify();
  if (size > 0 || upload_ended_) return size;
  upload_starved_ = true;
  pauses_ |= CURLPAUSE_SEND;
  return CURL_READFUNC_PAUSE;
}

void CurlTransfer::on_done(CURLcode code) {
  done_ = true;
  if (code != CURLE_OK && !error_) error_ = failure(code);
  if (code == CURLE_OK) has_head_ = true;
  wakeup_.notify();
}

void CurlTransfer::update_pauses() {
  // Paused after its last byte, a transfer would never end.
  const bool full = queued_ > read_size() && received_ + queued_ != expected_length_;
  // Paused in one direction only, libcurl reads once more, and copies that aside.
  const int when_full = order_.upload ? CURLPAUSE_RECV : CURLPAUSE_ALL;
  const int wanted = (full ? when_full : 0) | (upload_starved_ ? CURLPAUSE_SEND : 0);
  if (!done_ && std::exchange(pauses_, wanted) != wanted) curl_easy_pause(easy_, wanted);
}

// If an FTP server answers EPSV at once, libcurl 7.88 neither opens the data connection nor watches
// any socket. A resumption makes it take the next step.
void CurlTransfer::nudge() {
  if (done_ || has_head_) return;
  curl_easy_pause(easy_, CURLPAUSE_ALL);
  curl_easy_pause(easy_, pauses_);
}

Error CurlTransfer::failure(CURLcode code) const {
  const HostPort origin{order_.url.host, order_.url.port};
  if (refused_ && !permitted_) return settings_.guard.refusal(origin);
  Fault fault = Fault::kUnavailable;
  if (code == CURLE_OPERATION_TIMEDOUT) fault = Fault::kTimeout;
  if (code == CURLE_REMOTE_FILE_NOT_FOUND || code == CURLE_REMOTE_ACCESS_DENIED)
    fault = Fault::kNotFound;
  if (code == CURLE_FTP_COULDNT_USE_REST) fault = Fault::kOutOfRange;
  if (code == CURLE_LOGIN_DENIED || code == CURLE_URL_MALFORMAT) {
    fault = code == CURLE_LOGIN_DENIED ? Fault::kForbidden : Fault::kInvalid;
  }
  return {fault, "origin " + origin.str() + ": " +
                     (error_text_[0] != 0 ? error_text_.data() : curl_easy_strerror(code))};
}

Error CurlTransfer::stalled(Millis silence) const {
  return {Fault::kTimeout, "origin " + HostPort{order_.url.host, order_.url.port}.str() +
                               " was silent for " + std::to_string(silence.count()) + " ms"};
}

Task<Status> CurlTransfer::start() {
  accounting_.count(Event::kOriginRequests);
  uncounted_.resize(3 * kBlockSize + 2 * read_size());
  CurlMulti::of_this_loop().add(easy_, *this);
  // libcurl stops sending by itself once the origin has refused.
  const auto uploading = [&] {
    return order_.upload && !upload_ended_ && uploaded_ != order_.upload_size && head_.status < 300;
  };
  // An action may take a while, and cannot be asked for again.
  const bool reads = order_.method == "GET" || order_.method == "HEAD";
  const Millis patience = settings_.timeout * (reads ? 1 : kPatienceWithActions);
  for (Millis silence{0}; !done_ && (!has_head_ || uploading());) {
    if (!upload_starved_) {
      const Millis step = is_ftp() ? kFtpNudgeInterval : patience;
      const bool woken = co_await wakeup_.wait(step);
      silence = woken ? Millis(0) : silence + step;
      if (silence >= patience) co_return stalled(patience);
      if (!woken) nudge();
      continue;
    }
    Result<Chunk> chunk = co_await order_.upload->next();
    if (!chunk) co_return chunk.error();
    upload_ = std::move(chunk->bytes);
    upload_ended_ = upload_.empty();
    upload_starved_ = false;
    update_pauses();
  }
  if (!has_head_) co_return error_.value_or(Error{Fault::kUnavailable, "the origin sent no reply"});
  if (is_ftp()) {
    curl_off_t number = -1;
    curl_easy_getinfo(easy_, CURLINFO_FILETIME_T, &number);
    if (number >= 0) head_.ftp_modified = Time(std::chrono::seconds(number));
    curl_easy_getinfo(easy_, CURLINFO_CONTENT_LENGTH_DOWNLOAD_T, &number);
    if (number >= 0) head_.length = number;
  } else if (head_.status == 0) {
    co_return Error{Fault::kUnavailable, "the origin's reply ended within its headers"};
  }
  co_return Status();
}

Task<Result<Chunk>> CurlTransfer::next() {
  // The last bytes wait for the end of the transfer, so that the connection is kept for reuse.
  const auto ending = [&] { return queue_.size() == 1 && received_ + queued_ == expected_length_; };
  while (!done_ && (queue_.empty() || ending())) {
    const bool woken = co_await wakeup_.wait(settings_.timeout);
    if (!woken) co_return stalled(settings_.timeout);
  }
  if (received_ + queued_ > expected_length_.value_or(kNoEnd)) {
    // Then it is not the part that it claims to be, and what came before is in doubt too.
    co_return Error{Fault::kChanged, "the origin's body is longer than it said"};
  }
  if (queue_.empty()) {
    if (error_) co_return *error_;
    if (received_ != expected_length_.value_or(received_)) {
      co_return Error{Fault::kUnavailable, "the origin's body is shorter than it said"};
    }
    co_return Chunk();
  }
  uncounted_.resize(kBlockSize);
  Chunk chunk{std::move(queue_.front())};
  queue_.pop_front();
  queued_ -= chunk.bytes.size();
  received_ += chunk.bytes.size();
  update_pauses();
  co_return chunk;
}

Task<void> CurlTransfer::discard(std::unique_ptr<CurlTransfer> transfer) {
  while (transfer->received_ < kBlockSize) {
    const Result<Chunk> chunk = co_await transfer->next();
    if (!chunk || chunk->bytes.empty()) break;
  }
}

}  // namespace tiercache
