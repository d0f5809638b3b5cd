#include "cachenode/p2p/gnutella/transfer.h"

#include "common/text.h"

namespace tiercache::p2p::gnutella {
namespace {

using namespace std::chrono_literals;

// The least range that holds every byte of `range` which the object lacks.
ByteRange span_of_gaps(const store::Object& object, ByteRange range) {
  ByteRange span = object.first_gap(range).value_or(ByteRange());
  while (const auto gap = span.empty() ? std::nullopt : object.first_gap({span.end, range.end}))
    span.end = gap->end;
  return span;
}

// One exchange at a time, as a sequence of steps. A reply is a run from the cache, a run from the
// peer and another from the cache, any of which may be empty.
class Transfer final : public Session {
 public:
  Transfer(Files& files, Link& link)
      : files_(files), depot_(files.depot), link_(link), cursor_(depot_, link) {}

  void receive(Side from, std::string_view data) override { input_[from] += data; }
  void ended(Side from) override { ended_[from] = true; }

  bool listens_to(Side from) override {
    if (from == kOutside && step_ == &Transfer::relay_body && depot_.store.congested() &&
        link_.now() < paused_until_) {
      link_.wake_after(2ms);
      return false;
    }
    return input_[from].size() <= kLargestHead;
  }

  size_t footprint() const override {
    return input_[kInside].capacity() + input_[kOutside].capacity();
  }

  void advance() override {
    while (step_ && (this->*step_)()) {
    }
  }

 private:
  // Each step returns whether the next may run at once.
  using Step = bool (Transfer::*)();

  struct Exchange {
    std::string raw_request;
    Head request;
    std::optional<std::string> key;
    std::shared_ptr<Later<std::shared_ptr<File>>> opening;
    std::shared_ptr<File> file;
    store::Lease cached;
    bool verified = false;
    ByteRange wanted;
    ByteRange asked;  // of the peer, if that is less
    ByteRange before, after;
    uint64_t body_left = 0;
    std::optional<http::ContentRange> content;  // of that body, if it is to be kept
    std::optional<BlockAssembler> assembler;
    Bytes block;
  };

  bool go(Step next) {
    step_ = next;
    return true;
  }

  bool step_aside() {
    for (const Side side : kSides) link_.send(other(side), std::exchange(input_[side], {}));
    step_ = nullptr;
    link_.step_aside();
    return false;
  }

  bool close() {
    step_ = nullptr;
    link_.close();
    return false;
  }

  std::string take(Side from, size_t size) {
    std::string taken = input_[from].substr(std::min(size, input_[from].size()));
    taken.swap(input_[from]);
    taken.resize(std::min(size, taken.size()));
    return taken;
  }

  // Only a push may come from the outside; anything else means that it is the one that downloads.
  bool await_request() {
    std::string& outside = input_[kOutside];
    if (!outside.empty()) {
      const size_t size =
          outside.starts_with("GIVE ") ? outside.find('\n') + 1 : head_length(outside);
      if (size == 0) return (ended_[kOutside] || outside.size() > kLargestHead) && step_aside();
      if (!outside.starts_with("GIVE ") && !Head::parse(outside.substr(0, size)).is_push())
        return step_aside();
      link_.send(kInside, take(kOutside, size));
      return true;
    }
    const std::string& inside = input_[kInside];
    const size_t size = head_length(inside);
    const bool plausible = match_signature(inside, "GET ") != Match::kNo ||
                           match_signature(inside, "HEAD ") != Match::kNo;
    if (!plausible ||
        (size == 0 && (ended_[kInside] || ended_[kOutside] || inside.size() > kLargestHead)))
      return step_aside();
    if (size == 0) return false;
    exchange_ = {};
    exchange_.request = Head::parse(inside.substr(0, size));
    const Headers& fields = exchange_.request.fields;
    if (fields.has("Transfer-Encoding") || exchange_.request.content_length() > 0)
      return step_aside();
    exchange_.raw_request = take(kInside, size);
    if (!has_credentials(fields)) exchange_.key = exchange_.request.requested_file();
    return go(&Transfer::plan);
  }

  bool open_file() {
    if (!exchange_.opening) {
      exchange_.opening =
          run_for(link_, depot_.scheduler, Lane::kReading,
                  [&files = files_, key = *exchange_.key] { return files.open(key); });
    }
    if (exchange_.opening->ready) exchange_.file = exchange_.opening->value;
    return exchange_.file != nullptr;
  }

  bool plan() {
    if (exchange_.key && !exchange_.key->empty() && !open_file()) return false;
    const store::ObjectPtr object =
        exchange_.file ? exchange_.file->servable(exchange_.verified) : nullptr;
    const std::string* range = exchange_.request.fields.find("Range");
    const auto specs = range ? http::parse_range(*range) : std::vector{RangeSpec()};
    if (object && specs && specs->size() == 1)
      exchange_.wanted = specs->front().within(*object->size());
    const ByteRange missing = object ? span_of_gaps(*object, exchange_.wanted) : exchange_.wanted;
    // The answer to a narrowed request could not be widened again inside TLS.
    const bool may_turn_opaque = !missing.empty() && exchange_.request.fields.has("Upgrade");
    if (exchange_.wanted.empty() || missing == exchange_.wanted || may_turn_opaque) {
      link_.send(kOutside, exchange_.raw_request);
      return go(&Transfer::await_response);
    }
    exchange_.cached = store::Lease(object);
    exchange_.file->note_request(*object->size(), exchange_.wanted, link_.client());
    if (missing.empty()) {
      Head head;
      head.fields.add("Content-Type", "application/binary");
      head.fields.add("Connection", exchange_.request.keeps_alive() ? "Keep-Alive" : "close");
      if (exchange_.key->starts_with("urn:"))
        head.fields.add("X-Gnutella-Content-URN", *exchange_.key);
      exchange_.before = exchange_.wanted;
      return begin_reply(std::move(head), exchange_.wanted);
    }
    exchange_.asked = missing;
    Head narrowed = exchange_.request;
    narrowed.fields.set("Range", "bytes=" + http::format_range(RangeSpec::of(missing)));
    narrowed.fields.erase("Accept-Encoding");
    link_.send(kOutside, narrowed.compose());
    return go(&Transfer::await_response);
  }

  bool begin_reply(Head head, ByteRange range) {
    head.fields.set("Content-Length", std::to_string(range.size()));
    head.fields.erase("Content-Range");
    head.start = "HTTP/1.1 200 OK";
    if (exchange_.request.fields.has("Range")) {
      head.start = "HTTP/1.1 206 Partial Content";
      head.fields.add("Content-Range", "bytes " + http::format_range(RangeSpec::of(range)) + "/" +
                                           std::to_string(*exchange_.cached->size()));
    }
    link_.send(kInside, head.compose());
    return go(&Transfer::send_before);
  }

  bool await_response() {
    const std::string& input = input_[kOutside];
    const size_t size = head_length(input);
    if (size == 0) return (ended_[kOutside] || input.size() > kLargestHead) && step_aside();
    Head head = Head::parse(input.substr(0, size));
    const bool bodiless = exchange_.request.start.starts_with("HEAD ");
    const auto length = bodiless ? 0 : head.content_length();
    const bool narrowed = !exchange_.asked.empty();
    if (head.status() < 200 || !length)
      return narrowed && head.status() == 206 ? close() : step_aside();
    const std::string raw = take(kOutside, size);
    exchange_.body_left = *length;
    const std::string urn = head.content_urn();
    if (exchange_.key == "") exchange_.key = urn;
    if (exchange_.key && !exchange_.key->empty() && head.may_be_shared() &&
        (urn.empty() || urn == *exchange_.key || !exchange_.key->starts_with("urn:")))
      exchange_.content = head.content();
    if (narrowed && head.status() == 206) return merge(std::move(head), raw);
    link_.send(kInside, raw);
    return go(&Transfer::send_before);
  }

  // A peer with part of a file may send any part of what it was asked for.
  bool merge(Head head, const std::string& raw) {
    const ByteRange got = exchange_.content ? exchange_.content->range : ByteRange();
    const bool fits = exchange_.content && exchange_.content->size == exchange_.cached->size() &&
                      got.intersect(exchange_.asked) == got;
    ByteRange reply = got;
    if (fits && got.begin == exchange_.asked.begin) reply.begin = exchange_.wanted.begin;
    if (fits && got.end == exchange_.asked.end) reply.end = exchange_.wanted.end;
    if (!exchange_.request.fields.has("Range") && (!fits || reply != exchange_.wanted)) {
      link_.send(kInside,
                 "HTTP/1.1 503 Requested Range Not Available\r\n"
                 "Content-Length: 0\r\nConnection: close\r\n\r\n");
      return close();
    }
    if (!fits) {
      link_.send(kInside, raw);
      return go(&Transfer::send_before);
    }
    exchange_.before = {reply.begin, got.begin};
    exchange_.after = {got.end, reply.end};
    return begin_reply(std::move(head), reply);
  }

  // True once it is all sent. If the bytes are lost, the reply is cut short.
  bool send_cached(ByteRange& rest) {
    while (!rest.empty()) {
      std::optional<Bytes> bytes =
          link_.full(kInside) ? std::nullopt : cursor_.read(exchange_.cached.get(), rest);
      if (!bytes) return false;
      if (bytes->empty()) return close();
      if (depot_.store.short_of_memory())
        bytes = Bytes::copy_of(bytes->view().substr(0, 16 * kKiB));
      cursor_.rest();
      rest.begin += bytes->size();
      if (!exchange_.verified) depot_.count(Count::kUnverifiedBytesServed, bytes->size());
      link_.send_cached(*std::move(bytes));
    }
    return true;
  }

  bool send_before() {
    if (!send_cached(exchange_.before) || (exchange_.content && !open_file())) return false;
    if (exchange_.content) {
      exchange_.assembler.emplace(exchange_.content->range.begin, exchange_.content->range.end);
      if (exchange_.asked.empty())
        exchange_.file->note_request(*exchange_.content->size, exchange_.content->range,
                                     link_.client());
    }
    return go(&Transfer::relay_body);
  }

  bool relay_body() {
    const std::string data = take(kOutside, exchange_.body_left);
    if (!data.empty()) paused_until_ = link_.now() + 100ms;
    exchange_.body_left -= data.size();
    link_.send(kInside, data);
    keep(data, exchange_.body_left == 0 || ended_[kOutside]);
    if (exchange_.body_left == 0) return go(&Transfer::send_after);
    return (ended_[kOutside] && step_aside());
  }

  // The store gets whole blocks, unless there is no memory to collect them in.
  void keep(std::string_view data, bool last) {
    if (!exchange_.assembler) return;
    BlockAssembler& assembler = *exchange_.assembler;
    const auto flush = [&] {
      const Bytes block = std::exchange(exchange_.block, {});
      if (!block.empty())
        exchange_.file->receive(*exchange_.content->size, assembler.offset() - block.size(), block);
    };
    while (!data.empty()) {
      if (const Bytes part = assembler.take(data); !exchange_.block.try_extend(part))
        exchange_.block = part;
      if (assembler.offset() % kBlockSize == 0) flush();
    }
    if (!last && !depot_.store.short_of_memory()) return;
    flush();
    assembler = BlockAssembler(assembler.offset(), exchange_.content->range.end);
  }

  bool send_after() {
    if (!send_cached(exchange_.after)) return false;
    const bool answered_alone = exchange_.cached.get() && exchange_.asked.empty();
    if (answered_alone && !exchange_.request.keeps_alive()) return close();
    exchange_.cached = {};
    exchange_.assembler.reset();
    return go(&Transfer::await_request);
  }

  Files& files_;
  Depot& depot_;
  Link& link_;
  Cursor cursor_;
  Step step_ = &Transfer::await_request;
  std::array<std::string, 2> input_;
  std::array<bool, 2> ended_{};
  Clock::time_point paused_until_;
  Exchange exchange_;
};

class Transfers final : public Protocol {
 public:
  Transfers(Network network, Files& files) : network_(network), files_(files) {}

  std::string name() const override {
    return network_ == Network::kGnutella ? "gnutella" : "fasttrack";
  }
  Match identify(std::string_view opening) const override {
    return gnutella::identify(network_, opening);
  }
  std::unique_ptr<Session> start(Link& link) override {
    return std::make_unique<Transfer>(files_, link);
  }

 private:
  const Network network_;
  Files& files_;
};

}  // namespace

std::unique_ptr<Protocol> make_transfers(Network network, Files& files) {
  return std::make_unique<Transfers>(network, files);
}

}  // namespace tiercache::p2p::gnutella
