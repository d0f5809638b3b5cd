#include "client/origin_source.h"

#include <curl/curl.h>

#include <algorithm>
#include <chrono>
#include <ctime>
#include <utility>

#include "common/address.h"
#include "common/hash.h"
#include "common/http_fields.h"
#include "common/text.h"
#include "common/text_file.h"

namespace tiercache::client {
namespace {

constexpr long kReceiveBufferSize = 512 << 10;
constexpr uint64_t kMaxPemSize = 16 * kMiB;
constexpr Millis kLongestPause{2000};  // between libcurl's progress calls

using Clock = std::chrono::steady_clock;
using Easy = std::unique_ptr<CURL, void (*)(CURL*)>;
using CurlList = std::unique_ptr<curl_slist, void (*)(curl_slist*)>;

Easy new_easy() {
  [[maybe_unused]] static const CURLcode started = curl_global_init(CURL_GLOBAL_DEFAULT);
  return {curl_easy_init(), curl_easy_cleanup};
}

void append(CurlList& list, const std::string& line) {
  list.reset(curl_slist_append(list.release(), line.c_str()));
}

Fault fault_of(CURLcode code) {
  switch (code) {
    case CURLE_REMOTE_FILE_NOT_FOUND:
      return Fault::kNotFound;
    case CURLE_LOGIN_DENIED:
    case CURLE_REMOTE_ACCESS_DENIED:
      return Fault::kForbidden;
    case CURLE_OPERATION_TIMEDOUT:
      return Fault::kTimeout;
    default:
      return Fault::kUnavailable;
  }
}

Fault fault_of_http(long status) {
  if (status == 404 || status == 410) return Fault::kNotFound;
  if (status == 401 || status == 403 || status == 451) return Fault::kForbidden;
  if (status == 416) return Fault::kOutOfRange;
  return status == 429 ? Fault::kOverloaded : Fault::kUnavailable;
}

// One request to one URL.
class Exchange {
 public:
  // Called once, when the reply's headers are in. Returns the object's bytes that are wanted from
  // the body: none to hang up. It sets body_offset if the body does not start the object.
  using OnReply = std::function<Result<ByteRange>()>;

  Exchange(const OriginSettings& settings, const Url& url, Receiver& receiver)
      : settings_(settings), url_(url), receiver_(receiver) {
    set(CURLOPT_URL, url.str().c_str());
    set(CURLOPT_PROXY, "");
    set(CURLOPT_NOSIGNAL, 1L);
    set(CURLOPT_USERAGENT, "tiercache/" TIERCACHE_VERSION);
    set(CURLOPT_BUFFERSIZE, kReceiveBufferSize);
    set(CURLOPT_ERRORBUFFER, error_text_.data());
    set(CURLOPT_WRITEFUNCTION, &Exchange::write);
    set(CURLOPT_WRITEDATA, this);
    set(CURLOPT_XFERINFOFUNCTION, &Exchange::tick);
    set(CURLOPT_XFERINFODATA, this);
    set(CURLOPT_NOPROGRESS, 0L);
    if (!url.credentials.empty()) set(CURLOPT_USERPWD, url.credentials.c_str());
    if (!settings.trusted_pem.empty()) {
      curl_blob pem{const_cast<char*>(settings.trusted_pem.data()), settings.trusted_pem.size(),
                    CURL_BLOB_NOCOPY};
      set(CURLOPT_CAINFO_BLOB, &pem);
    }
  }

  template <typename Value>
  void set(CURLoption option, Value value) {
    curl_easy_setopt(easy_.get(), option, value);
  }
  void add_header(const std::string& name, const std::string& value) {
    append(request_headers_, value.empty() ? name + ";" : name + ": " + value);
  }

  Status run(OnReply on_reply) {
    if (Status resolved = resolve(); !resolved) return resolved;
    on_reply_ = std::move(on_reply);
    set(CURLOPT_HTTPHEADER, request_headers_.get());
    last_tick_ = Clock::now();
    code = curl_easy_perform(easy_.get());
    if (code == CURLE_OK && !wanted_) take_reply();
    if (!status_ || code == CURLE_OK || hung_up_) return status_;
    return error(fault_of(code), error_text_[0] ? error_text_.data() : curl_easy_strerror(code));
  }

  template <typename Value>
  Value info(CURLINFO which) const {
    Value value{};
    curl_easy_getinfo(easy_.get(), which, &value);
    return value;
  }
  std::optional<uint64_t> content_length() const {
    const auto length = info<curl_off_t>(CURLINFO_CONTENT_LENGTH_DOWNLOAD_T);
    return length < 0 ? std::nullopt : std::optional<uint64_t>(length);
  }
  std::string header(const char* name) const {
    curl_header* found = nullptr;
    return curl_easy_header(easy_.get(), name, 0, CURLH_HEADER, -1, &found) == CURLHE_OK
               ? found->value
               : "";
  }
  std::vector<Header> headers() const {
    std::vector<Header> all;
    for (curl_header* at = nullptr;
         (at = curl_easy_nextheader(easy_.get(), CURLH_HEADER, -1, at));) {
      all.push_back({at->name, at->value});
    }
    return all;
  }
  Error error(Fault fault, const std::string& what) const {
    return {fault, redacted(url_.str()) + ": " + printable(what)};
  }

  uint64_t body_offset = 0;
  CURLcode code = CURLE_OK;

 private:
  Status resolve() {
    if (!settings_.look_up || IpAddress::parse(url_.host)) return {};
    const auto addresses = settings_.look_up(url_.host);
    if (!addresses) return addresses.error();
    std::string entry = url_.host + ":" + std::to_string(url_.port);
    for (const std::string& address : *addresses) {
      entry += &address == &addresses->front() ? ":" : ",";
      entry += address.find(':') == std::string::npos ? address : "[" + address + "]";
    }
    append(resolved_, entry);
    set(CURLOPT_RESOLVE, resolved_.get());
    return {};
  }

  void take_reply() {
    const auto wanted = on_reply_();
    wanted_ = wanted ? *wanted : ByteRange{};
    if (!wanted) status_ = wanted.error();
  }

  bool take(std::string_view data) {
    if (!wanted_) take_reply();
    const ByteRange got{body_offset, body_offset + data.size()};
    const ByteRange useful = got.intersect(*wanted_);
    body_offset = got.end;
    if (!useful.empty()) {
      status_ = receiver_.on_data(
          useful.begin, data.substr(useful.begin - got.begin, useful.size()), Tier::kOrigin);
    }
    silence_ = {};
    last_tick_ = Clock::now();
    hung_up_ = wanted_->empty() || got.end > wanted_->end;
    return status_ && !hung_up_;
  }

  bool keep_waiting() {
    if (!status_ || hung_up_) return true;  // libcurl is closing the connection
    const auto now = Clock::now();
    // A longer pause means that this process was suspended.
    silence_ += std::min<Clock::duration>(now - std::exchange(last_tick_, now), kLongestPause);
    status_ =
        silence_ < settings_.timeout
            ? receiver_.on_wait()
            : error(Fault::kTimeout, "the origin was silent for " + in_seconds(settings_.timeout));
    return static_cast<bool>(status_);
  }

  static size_t write(char* data, size_t, size_t size, void* self) {
    return static_cast<Exchange*>(self)->take({data, size}) ? size : CURL_WRITEFUNC_ERROR;
  }
  static int tick(void* self, curl_off_t, curl_off_t, curl_off_t, curl_off_t) {
    return static_cast<Exchange*>(self)->keep_waiting() ? 0 : 1;
  }

  const OriginSettings& settings_;
  const Url url_;
  Receiver& receiver_;
  OnReply on_reply_;
  std::optional<ByteRange> wanted_;
  Status status_;
  bool hung_up_ = false;
  Clock::time_point last_tick_;
  Clock::duration silence_{};
  std::array<char, CURL_ERROR_SIZE> error_text_{};
  CurlList request_headers_{nullptr, curl_slist_free_all};
  CurlList resolved_{nullptr, curl_slist_free_all};
  const Easy easy_ = new_easy();  // last, since closing it may still use the others
};

// A date is a strong validator only if the file was a second old when sent (RFC 9110, 8.8.2.2).
std::string strong_validator(const Exchange& reply) {
  if (std::string etag = reply.header("ETag"); !etag.empty()) {
    return is_quoted_etag(etag) ? etag : "";
  }
  const std::string modified = reply.header("Last-Modified");
  const time_t modified_at = curl_getdate(modified.c_str(), nullptr);
  const time_t sent_at = curl_getdate(reply.header("Date").c_str(), nullptr);
  return modified_at >= 0 && modified_at < sent_at && printable(modified) == modified ? modified
                                                                                      : "";
}

// One fetch, through its redirects. With `headers_only` it stops after Receiver::on_head.
class Fetch {
 public:
  Fetch(const OriginSettings& settings, const Ask& ask, Receiver& receiver, bool headers_only)
      : settings_(settings), ask_(ask), receiver_(receiver), headers_only_(headers_only) {}

  Status run() {
    const auto first = Url::parse(ask_.name.text);
    if (!first) return first.error();
    next_ = *first;
    for (unsigned redirects = 0; redirects <= kMostRedirects; ++redirects) {
      url_ = *std::exchange(next_, std::nullopt);
      // Credentials, in whichever header, are for the origin that the user named.
      const bool named_origin = url_.origin() == first->origin();
      if (named_origin && url_.credentials.empty()) url_.credentials = ask_.name.credentials;
      Status status = url_.scheme == "ftp" ? over_ftp() : over_http(named_origin);
      if (!status || !next_) return status;
    }
    return Error{Fault::kUnavailable, redacted(ask_.name.text) + ": too many redirects"};
  }

  std::vector<Header> reply_headers;

 private:
  Status over_http(bool send_headers) {
    Exchange exchange(settings_, url_, receiver_);
    for (const Header& header : ask_.request.headers) {
      if (send_headers) exchange.add_header(header.name, header.value);
    }
    if (ask_.refresh) exchange.add_header("Cache-Control", "no-cache");
    if (!ask_.range.whole()) {
      exchange.add_header("Range", "bytes=" + http::format_range(ask_.range));
      if (ask_.held) exchange.add_header("If-Range", ask_.held->validator);
    }
    return exchange.run([&] { return on_http_reply(exchange); });
  }

  Result<ByteRange> on_http_reply(Exchange& reply) {
    const long status = reply.info<long>(CURLINFO_RESPONSE_CODE);
    if (const std::string location = reply.header("Location");
        status / 100 == 3 && !location.empty()) {
      auto target = url_.resolve(location);
      if (!target)
        return reply.error(Fault::kUnavailable, "bad redirect: " + target.error().message);
      next_ = *std::move(target);
      return ByteRange{};
    }
    if (status != 200 && status != 203 && (status != 206 || ask_.range.whole())) {
      return reply.error(fault_of_http(status),
                         status == 416 ? "the range starts past the end of the file"
                                       : "the origin answered HTTP " + std::to_string(status));
    }
    Version version{.source = sha256(url_.str()),
                    .validator = strong_validator(reply),
                    .size = reply.content_length()};
    if (status == 206) {
      const auto part = http::parse_content_range(reply.header("Content-Range"));
      if (!part) return reply.error(Fault::kUnavailable, "the origin's Content-Range is malformed");
      reply.body_offset = part->range.begin;
      version.size = part->size;
      // Having accepted a date in If-Range, the origin need not repeat it.
      if (ask_.held && !is_quoted_etag(ask_.held->validator) && reply.header("ETag").empty() &&
          reply.header("Last-Modified").empty()) {
        version.validator = ask_.held->validator;
      }
    }
    reply_headers = reply.headers();
    return announce(version);
  }

  // Tells the receiver what is coming, and returns that.
  Result<ByteRange> announce(const Version& version) {
    if (ask_.range.from_end && !version.size) {
      return Error{Fault::kUnavailable,
                   redacted(url_.str()) + ": the origin gives no size to count the range from"};
    }
    const ByteRange wanted = ask_.range.within(version.size.value_or(kNoEnd));
    if (const Status taken = receiver_.on_head(version, wanted.begin, false); !taken) {
      return taken.error();
    }
    return headers_only_ ? ByteRange{} : wanted;
  }

  // By MDTM and SIZE. A file written within the last second could change again under the same time.
  Result<Version> ftp_version(long& modified_at) {
    Exchange exchange(settings_, url_, receiver_);
    exchange.set(CURLOPT_NOBODY, 1L);
    exchange.set(CURLOPT_FILETIME, 1L);
    // libcurl makes up headers for a body here, and stops short if they are not read.
    const Status status = exchange.run([] { return ByteRange{kNoEnd - 1, kNoEnd}; });
    if (!status) return status.error();
    Version version{.source = sha256(url_.str()), .size = exchange.content_length()};
    modified_at = exchange.info<long>(CURLINFO_FILETIME);
    if (version.size && modified_at >= 0 && std::abs(std::time(nullptr) - modified_at) > 1) {
      version.validator = std::to_string(modified_at);
    }
    return version;
  }

  Status ftp_retrieve(ByteRange wanted, bool seek) {
    Exchange exchange(settings_, url_, receiver_);
    if (seek) exchange.body_offset = wanted.begin;
    exchange.set(CURLOPT_RESUME_FROM_LARGE, static_cast<curl_off_t>(exchange.body_offset));
    const Status status = exchange.run([&] { return wanted; });
    return seek && exchange.code == CURLE_FTP_COULDNT_USE_REST ? ftp_retrieve(wanted, false)
                                                               : status;
  }

  Status over_ftp() {
    long modified_before = 0;
    const auto before = ftp_version(modified_before);
    if (!before) return before.error();
    const auto wanted = announce(*before);
    if (!wanted) return wanted.error();
    if (wanted->empty()) return {};
    if (Status retrieved = ftp_retrieve(*wanted, true); !retrieved) return retrieved;
    // FTP cannot tie a transfer to a version, so the version must have held throughout.
    long modified_after = 0;
    const auto after = ftp_version(modified_after);
    if (!after) return after.error();
    if (modified_after == modified_before && after->size == before->size) return {};
    return Error{Fault::kChanged, redacted(url_.str()) + " changed while it was being read"};
  }

  const OriginSettings& settings_;
  const Ask& ask_;
  Receiver& receiver_;
  const bool headers_only_;
  Url url_;
  std::optional<Url> next_;
};

struct VersionReceiver final : Receiver {
  Status on_head(const Version& given, uint64_t, bool) override {
    version = given;
    return {};
  }
  Status on_data(uint64_t, std::string_view, Tier) override { return {}; }
  Status on_wait() override { return {}; }

  Version version;
};

class OriginSource final : public Source {
 public:
  explicit OriginSource(const OriginSettings& settings) : settings_(settings) {}

  Status fetch(const Ask& ask, Receiver& receiver) override {
    return Fetch(settings_, ask, receiver, false).run();
  }

  // By GET, since signed URLs and some servers refuse HEAD.
  Result<Description> stat(const Ask& ask) override {
    VersionReceiver receiver;
    Fetch fetch(settings_, ask, receiver, true);
    if (const Status status = fetch.run(); !status) return status.error();
    return Description{
        .entry = {redacted(ask.name.text), receiver.version.content_id(), receiver.version.size},
        .headers = std::move(fetch.reply_headers)};
  }

  Status list(const std::string&, const std::function<bool(const Entry&)>&) override {
    return invalid("only a cache can be listed");
  }

  bool can_confirm(const Version& version) const override { return !version.validator.empty(); }
  std::string cache() const override { return {}; }
  bool broke() const override { return false; }

 private:
  const OriginSettings& settings_;
};

}  // namespace

Result<std::string> load_trusted_pem(const std::string& ca_file) {
  auto pem = read_text_file(ca_file, kMaxPemSize);
  if (!pem) return invalid(pem.error().message);
  if (pem->find("-----BEGIN CERTIFICATE-----") == std::string::npos) {
    return invalid(quoted(ca_file) + " holds no certificate in PEM form");
  }
  const char* system_file = nullptr;
  curl_easy_getinfo(new_easy().get(), CURLINFO_CAINFO, &system_file);
  if (system_file == nullptr) return pem;
  const auto system = read_text_file(system_file, kMaxPemSize);
  return system ? *system + "\n" + *pem + "\n" : *pem;
}

std::unique_ptr<Source> open_origin(const OriginSettings& settings) {
  return std::make_unique<OriginSource>(settings);
}

}  // namespace tiercache::client
