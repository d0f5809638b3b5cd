#include "placement/table/input.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>
#include <zstd.h>

#include <algorithm>
#include <cstring>
#include <span>
#include <system_error>

#include "common/text.h"
#include "common/text_file.h"
#include "common/units.h"

namespace tiercache::table {

class Input::Stream {
 public:
  virtual ~Stream() = default;
  // Fills the start of `out`, and returns how much; 0 at the end.
  virtual Result<size_t> read(std::span<char> out) = 0;
  virtual std::optional<double> progress() const = 0;
};

namespace {

using Stream = Input::Stream;
constexpr size_t kChunk = 128 << 10;

Error system_failure() { return invalid(std::generic_category().message(errno)); }

class File final : public Stream {
 public:
  explicit File(int descriptor) : descriptor_(descriptor) {
    struct stat info {};
    if (fstat(descriptor, &info) == 0 && S_ISREG(info.st_mode)) size_ = info.st_size;
  }
  ~File() override { close(descriptor_); }

  Result<size_t> read(std::span<char> out) override {
    const ssize_t count = TEMP_FAILURE_RETRY(::read(descriptor_, out.data(), out.size()));
    if (count < 0) return system_failure();
    position_ += count;
    return static_cast<size_t>(count);
  }

  std::optional<double> progress() const override {
    if (size_ == 0) return std::nullopt;
    return std::min(1.0, static_cast<double>(position_) / static_cast<double>(size_));
  }

 private:
  int descriptor_;
  int64_t size_ = 0;
  int64_t position_ = 0;
};

// Some bytes, and then another stream if there is one.
class Prefixed final : public Stream {
 public:
  Prefixed(std::string prefix, std::unique_ptr<Stream> rest)
      : prefix_(std::move(prefix)), rest_(std::move(rest)) {}

  Result<size_t> read(std::span<char> out) override {
    if (taken_ == prefix_.size() && rest_) return rest_->read(out);
    const size_t count = prefix_.copy(out.data(), out.size(), taken_);
    taken_ += count;
    return count;
  }
  std::optional<double> progress() const override {
    return rest_ ? rest_->progress() : std::nullopt;
  }

 private:
  std::string prefix_;
  size_t taken_ = 0;
  std::unique_ptr<Stream> rest_;
};

class Filter : public Stream {
 public:
  Filter(std::unique_ptr<Stream> source, std::string_view format)
      : source_(std::move(source)), format_(format) {}

  Result<size_t> read(std::span<char> out) final {
    for (;;) {
      if (!unread_.empty() || !at_boundary_) {
        const size_t before = unread_.size();
        auto made = convert(unread_, out, at_boundary_);
        if (!made) return invalid("damaged " + format_ + " data: " + made.error().message);
        if (*made > 0) return made;
        if (unread_.size() < before) continue;
      }
      const size_t kept = unread_.size();
      if (kept > 0) std::memmove(buffer_.data(), unread_.data(), kept);
      auto count = source_->read(std::span(buffer_).subspan(kept));
      if (!count) return count;
      if (*count == 0 && kept == 0 && at_boundary_) return size_t{0};
      if (*count == 0) return invalid("the " + format_ + " data is cut short");
      unread_ = {buffer_.data(), kept + *count};
    }
  }
  std::optional<double> progress() const final { return source_->progress(); }

 private:
  // Consumes from `in`, returns how much it wrote, and notes whether the data may end here.
  virtual Result<size_t> convert(std::string_view& in, std::span<char> out, bool& at_boundary) = 0;

  std::unique_ptr<Stream> source_;
  std::string format_;
  std::string buffer_ = std::string(kChunk, '\0');
  std::string_view unread_;
  bool at_boundary_ = true;
};

class Gzip final : public Filter {
 public:
  explicit Gzip(std::unique_ptr<Stream> source) : Filter(std::move(source), "gzip") {
    if (inflateInit2(&state_, MAX_WBITS + 16) != Z_OK) throw std::bad_alloc();
  }
  ~Gzip() override { inflateEnd(&state_); }

 private:
  Result<size_t> convert(std::string_view& in, std::span<char> out, bool& at_boundary) override {
    state_.next_in = reinterpret_cast<Bytef*>(const_cast<char*>(in.data()));
    state_.avail_in = static_cast<uInt>(in.size());
    state_.next_out = reinterpret_cast<Bytef*>(out.data());
    state_.avail_out = static_cast<uInt>(out.size());
    const int outcome = inflate(&state_, Z_NO_FLUSH);
    if (outcome != Z_OK && outcome != Z_STREAM_END && outcome != Z_BUF_ERROR) {
      return invalid(state_.msg != nullptr ? state_.msg : zError(outcome));
    }
    in.remove_prefix(in.size() - state_.avail_in);
    const size_t made = out.size() - state_.avail_out;
    at_boundary = outcome == Z_STREAM_END;
    if (at_boundary) inflateReset(&state_);  // another member may follow
    return made;
  }

  z_stream state_{};
};

class Zstd final : public Filter {
 public:
  explicit Zstd(std::unique_ptr<Stream> source) : Filter(std::move(source), "zstd") {
    if (!state_) throw std::bad_alloc();
    ZSTD_DCtx_setParameter(state_.get(), ZSTD_d_windowLogMax, 31);  // what `zstd --long` can write
  }

 private:
  Result<size_t> convert(std::string_view& in, std::span<char> out, bool& at_boundary) override {
    ZSTD_inBuffer from{in.data(), in.size(), 0};
    ZSTD_outBuffer to{out.data(), out.size(), 0};
    const size_t outcome = ZSTD_decompressStream(state_.get(), &to, &from);
    if (ZSTD_isError(outcome)) return invalid(ZSTD_getErrorName(outcome));
    in.remove_prefix(from.pos);
    at_boundary = outcome == 0;
    return to.pos;
  }

  std::unique_ptr<ZSTD_DCtx, size_t (*)(ZSTD_DCtx*)> state_{ZSTD_createDCtx(), ZSTD_freeDCtx};
};

class Utf16 final : public Filter {
 public:
  Utf16(std::unique_ptr<Stream> source, bool big_endian)
      : Filter(std::move(source), "UTF-16"), big_endian_(big_endian) {}

 private:
  Result<size_t> convert(std::string_view& in, std::span<char> out, bool& /*boundary*/) override {
    size_t size = std::min(in.size(), out.size() / 2) / 2 * 2;
    const auto byte = [&](bool high) {
      return static_cast<uint8_t>(in[size - (high == big_endian_ ? 2 : 1)]);
    };
    // Half of a surrogate pair waits for the rest.
    if (size > 0 && (byte(true) & 0xFC) == 0xD8) size -= 2;
    if (size == 0) return size_t{0};
    auto text =
        decode_text((big_endian_ ? "\xFE\xFF" : "\xFF\xFE") + std::string(in.substr(0, size)));
    if (!text) return invalid("a surrogate lacks its other half");
    // A CR that ended the last part has been passed on as a line end already.
    const bool rest_of_crlf =
        after_cr_ && in[big_endian_ ? 1 : 0] == '\n' && in[big_endian_ ? 0 : 1] == 0;
    after_cr_ = byte(true) == 0 && byte(false) == '\r';
    in.remove_prefix(size);
    return text->copy(out.data(), out.size(), rest_of_crlf ? 1 : 0);
  }

  bool big_endian_;
  bool after_cr_ = false;
};

}  // namespace

Input::Input(std::string name, std::unique_ptr<Stream> stream)
    : name_(std::move(name)), stream_(std::move(stream)) {
  const std::string_view start = peek(4);
  const bool skippable_frame = start.size() >= 4 && start.substr(1, 3) == "\x2A\x4D\x18";
  if (start.starts_with("\x1F\x8B\x08")) {
    stream_ = std::make_unique<Gzip>(rewound());
  } else if (start.starts_with("\x28\xB5\x2F\xFD") || skippable_frame) {
    stream_ = std::make_unique<Zstd>(rewound());
  }
}

Input::Input(Input&&) noexcept = default;
Input& Input::operator=(Input&&) noexcept = default;
Input::~Input() = default;

Result<Input> Input::open(const std::string& path) {
  const bool standard = path == "-";
  const int descriptor = standard ? dup(STDIN_FILENO) : ::open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) {
    const Error failure = system_failure();
    return invalid(printable(path) + ": " + failure.message);
  }
  Input input(standard ? "standard input" : printable(path), std::make_unique<File>(descriptor));
  if (!input.status()) return input.status().error();
  return input;
}

Input Input::from_memory(std::string name, std::string bytes) {
  return {std::move(name), std::make_unique<Prefixed>(std::move(bytes), nullptr)};
}

std::unique_ptr<Stream> Input::rewound() {
  auto stream = std::make_unique<Prefixed>(std::string(peek(0)), std::move(stream_));
  begin_ = end_ = 0;
  ended_ = !status_;
  return stream;
}

void Input::fill(size_t size) {
  if (ended_) return;
  std::memmove(buffer_.data(), buffer_.data() + begin_, end_ - begin_);
  end_ -= begin_;
  begin_ = 0;
  if (buffer_.size() < size + kChunk) buffer_.resize(size + kChunk);
  while (end_ < size && !ended_) {
    const auto count = stream_->read(std::span(buffer_).subspan(end_));
    if (!count) return fail(count.error().message);
    end_ += *count;
    ended_ = *count == 0;
  }
}

void Input::fail(const std::string& why) {
  if (status_) status_ = invalid(name_ + ": " + why);
  begin_ = end_;
  ended_ = true;
}

void Input::decode_text() {
  const std::string_view start = peek(3);
  if (start.starts_with("\xEF\xBB\xBF")) return skip(3);
  const bool marked = start.starts_with("\xFF\xFE") || start.starts_with("\xFE\xFF");
  if (!marked && (start.size() < 2 || (start[0] == 0) == (start[1] == 0))) return;
  const bool big_endian = start[0] == (marked ? '\xFE' : '\0');
  if (marked) skip(2);
  stream_ = std::make_unique<Utf16>(rewound(), big_endian);
}

std::optional<std::string_view> Input::line() {
  for (size_t searched = 0;;) {
    const std::string_view text = peek(searched + 2);
    const auto* stop = std::find_if(text.begin() + searched, text.end(),
                                    [](char c) { return c == '\n' || c == '\r'; });
    searched = stop - text.begin();
    if (searched > kLongestLine) {
      fail("line " + std::to_string(line_number_ + 1) + " is longer than the limit of " +
           format_size(kLongestLine));
      return std::nullopt;
    }
    if (text.empty()) return std::nullopt;
    if (!ended_ && (stop == text.end() || (*stop == '\r' && stop + 1 == text.end()))) continue;
    skip(std::min(text.size(), searched + (text.substr(searched, 2) == "\r\n" ? 2 : 1)));
    ++line_number_;
    return text.substr(0, searched);
  }
}

std::optional<double> Input::progress() const { return stream_->progress(); }

}  // namespace tiercache::table
