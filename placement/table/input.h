// Streams a file of any length in bounded memory.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "common/result.h"

namespace tiercache::table {

// The bytes of a file, with gzip and zstd undone. After a failure it acts as if the file had ended,
// so check status() at the end. Errors name the file.
class Input {
 public:
  class Stream;
  static constexpr size_t kLongestLine = 1 << 20;

  // "-" is standard input.
  static Result<Input> open(const std::string& path);
  static Input from_memory(std::string name, std::string bytes);
  Input(Input&&) noexcept;
  Input& operator=(Input&&) noexcept;
  ~Input();

  // The unread bytes at hand: at least `size` unless the file ends first. Views of the input last
  // until the next call to peek() or line().
  std::string_view peek(size_t size) {
    if (end_ - begin_ < size) fill(size);
    return {buffer_.data() + begin_, end_ - begin_};
  }
  void skip(size_t size) { begin_ += size; }

  // From here on, turns UTF-16 into UTF-8 and drops a byte-order mark.
  void decode_text();
  // The next line, without its LF, CRLF or CR. A line over kLongestLine is a failure.
  std::optional<std::string_view> line();
  uint64_t line_number() const { return line_number_; }

  const Status& status() const { return status_; }
  void fail(const std::string& why);
  const std::string& name() const { return name_; }
  // The share of the file that has been read; absent for a pipe.
  std::optional<double> progress() const;

 private:
  Input(std::string name, std::unique_ptr<Stream> stream);
  void fill(size_t size);
  // The stream with what was peeked put back, for a filter to read.
  std::unique_ptr<Stream> rewound();

  std::string name_;
  std::unique_ptr<Stream> stream_;
  std::string buffer_;
  size_t begin_ = 0;
  size_t end_ = 0;
  bool ended_ = false;
  uint64_t line_number_ = 0;
  Status status_;
};

}  // namespace tiercache::table
