#include "placement/trace/reader.h"

#include <endian.h>
#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>

#include "common/hash.h"
#include "common/text.h"
#include "common/units.h"
#include "placement/table/output.h"
#include "placement/trace/columns.h"

namespace tiercache::trace {
namespace {

constexpr size_t kSampleBytes = 64 << 10;
// An oracleGeneral record, little-endian: u32 time, u64 id, u32 size, i64 next access.
constexpr size_t kOracleRecord = 24;

template <typename Number>
Number load(const char* bytes) {
  Number number = 0;
  std::memcpy(&number, bytes, sizeof number);
  return sizeof number == 4 ? le32toh(number) : le64toh(number);
}

// The next access is a position in the trace or "never", which no eight bytes of text resemble.
bool is_oracle_general(std::string_view sample) {
  bool any_size = false;
  for (; sample.size() >= kOracleRecord; sample.remove_prefix(kOracleRecord)) {
    const auto next = load<uint64_t>(sample.data() + 16);
    if (next >> 44 != 0 && next < UINT64_MAX - 1 && next != INT64_MAX) return false;
    any_size = any_size || load<uint32_t>(sample.data() + 12) != 0;
  }
  return any_size;
}

std::string_view foreign_container(std::string_view sample) {
  if (sample.starts_with("PK\3\4")) return "this is a workbook or a zip archive; save it as CSV";
  if (sample.starts_with("\xFD"
                         "7zXZ"))
    return "xz is not read; pipe it through xzcat into -";
  if (sample.starts_with("BZh9")) return "bzip2 is not read; pipe it through bzcat into -";
  return {};
}

// "100-199", "100-" or "-100", as in a Range header; a Content-Range's "/size" may follow.
std::optional<ByteRange> parse_range(std::string_view text, std::optional<uint64_t> size) {
  text = text.substr(0, text.find('/'));
  const size_t dash = text.find('-');
  if (dash == text.npos) return std::nullopt;
  const auto first = parse_unsigned(trim(text.substr(0, dash)));
  const auto last = parse_unsigned(trim(text.substr(dash + 1)));
  if (dash == 0 && last && size) return ByteRange{*size - std::min(*size, *last), *size};
  if (!first || *first >= kNoEnd / 2) return std::nullopt;
  if (dash + 1 == text.size()) return ByteRange{*first, kNoEnd};
  if (!last || *last < *first) return std::nullopt;
  return ByteRange{*first, *last < kNoEnd / 2 ? *last + 1 : kNoEnd};
}

std::string_view why_unusable(const Record& record) {
  if (!record.method.empty() && !iequals(record.method, "GET")) return "the method is not GET";
  if (record.status == 304) return "the reply was 304 Not Modified, which has no body";
  if (record.status && record.status != 200 && record.status != 206) {
    return "the status is not 200 or 206";
  }
  for (const std::string_view outcome :
       {"no-store", "private", "credentials", "vary-star", "no-freshness"}) {
    if (record.outcome == outcome) return "the node was not allowed to keep the reply";
  }
  if (!record.defect.empty()) return record.defect;
  if (record.name.empty()) return "the name is missing";
  if (!record.size && !record.sent) return "the size is missing";
  if (record.size.value_or(record.sent.value_or(0)) == 0) return "the body is empty";
  if (std::max(record.size, record.sent) >= kNoEnd / 2) return "the size is over 4 EiB";
  return {};
}

// A time past the year 5000 counts milliseconds, microseconds or nanoseconds.
double in_seconds(double time) {
  while (time >= 1e11) time /= 1000;
  return time;
}

class FileReader final : public Reader {
 public:
  FileReader(std::vector<std::string> paths, Events events)
      : paths_(std::move(paths)), events_(events) {}

  void start(table::Input input) {
    ++files_started_;
    rows_.reset();
    records_ = 0;
    previous_middle_ = began_ ? std::optional((*began_ + time_) / 2) : previous_middle_;
    began_.reset();
    const std::string_view sample = input.peek(kSampleBytes).substr(0, kSampleBytes);
    binary_ = is_oracle_general(sample);
    if (const auto why = foreign_container(sample); !binary_ && !why.empty()) {
      input.fail(std::string(why));
    }
    if (!binary_) input.decode_text();
    if (binary_ || has_log_line(input.peek(kSampleBytes)) || input.peek(1).empty()) {
      input_ = std::move(input);
      return;
    }
    rows_.emplace(std::move(input));
    auto columns = Columns::find(*rows_);
    if (!columns) status_ = columns.error();
    if (columns) columns_ = *std::move(columns);
  }

  bool next(Request& request) override {
    while (status_) {
      if (taken_ < queued_.size()) {
        request = queued_[taken_++];
        return any_request_ = true;
      }
      if (binary_ && next_binary(request)) return any_request_ = true;
      if (files_started_ == 0 || binary_ || !queue_line()) {
        if (!next_file()) break;
      }
    }
    return false;
  }

  Status status() const override {
    if (!status_ || any_request_) return status_;
    const std::string why = explain();
    return invalid(input().name() + ": there is no usable request" +
                   (why.empty() ? "" : "\n" + std::string(trim(why))));
  }

  std::string_view client_address() const override { return client_; }
  bool knows_range() const override { return knows_range_; }
  const std::vector<Note>& notes() const override { return notes_; }

  std::optional<double> progress() const override {
    const auto share = files_started_ == 0 ? 0 : input().progress();
    if (!share || paths_.size() < 2) return share;
    return (static_cast<double>(files_started_) - 1 + *share) / static_cast<double>(paths_.size());
  }

 private:
  const table::Input& input() const { return rows_ ? rows_->input() : *input_; }

  bool next_file() {
    if (files_started_ > 0) status_ = input().status();
    if (!status_ || files_started_ >= paths_.size()) return false;
    auto opened = table::Input::open(paths_[files_started_]);
    if (!opened) status_ = opened.error();
    if (opened) start(*std::move(opened));
    return static_cast<bool>(status_);
  }

  std::optional<Record> parse_log(std::string_view line) {
    if (auto record = parse_json(line, storage_)) return record;
    if (auto record = parse_squid(line)) return record;
    return parse_combined(line);
  }

  bool has_log_line(std::string_view sample) {
    for (int lines = 0; lines < 100 && !sample.empty(); ++lines) {
      const size_t end = std::min(sample.find_first_of("\r\n"), sample.size() - 1);
      if (parse_log(trim(sample.substr(0, end + 1)))) return true;
      sample.remove_prefix(end + 1);
    }
    return false;
  }

  bool next_binary(Request& request) {
    client_ = {};
    knows_range_ = true;
    for (;;) {
      const std::string_view bytes = input_->peek(kOracleRecord);
      if (bytes.empty()) return false;
      ++records_;
      input_->skip(std::min(bytes.size(), kOracleRecord));
      if (bytes.size() < kOracleRecord) {
        note("the last record is cut short");
      } else if (const auto size = load<uint32_t>(bytes.data() + 12); size == 0) {
        note("the body is empty");
      } else {
        request =
            Request::whole(load<uint32_t>(bytes.data()), load<uint64_t>(bytes.data() + 4), size);
        return true;
      }
    }
  }

  // False at the end of the file.
  bool queue_line() {
    queued_.clear();
    taken_ = 0;
    if (rows_) {
      if (!rows_->next()) return false;
      queue(columns_.parse(*rows_));
      return true;
    }
    const auto line = input_->line();
    if (!line) return false;
    if (trim(*line).empty()) return true;
    if (const auto record = parse_log(*line)) {
      queue(*record);
    } else {
      note("the line is in no known log format");
    }
    return true;
  }

  void queue(const Record& record) {
    if (record.event != Event::kGet && events_ != Events::kAll) return;
    std::string_view why = why_unusable(record);
    if (why.empty()) why = find_ranges(record);
    if (!why.empty()) return note(why, true, record.sent.value_or(0));
    if (record.bad_time)
      note(
          "the time is unreadable, so that of the line before is used; write seconds or 2026-12-20 "
          "07:00:00",
          false);
    if (record.time) advance_to(in_seconds(*record.time));
    client_ = record.client == "-" ? "" : record.client;

    Request request;
    request.time = time_;
    request.key = xxh3(record.name, record.site.empty() ? 0 : xxh3(record.site));
    request.client = client_.empty() ? 0 : xxh3(client_);
    request.peer = record.peer.empty() ? 0 : static_cast<uint32_t>(xxh3(record.peer));
    request.event = record.event;
    request.size_is_guess = !record.size;
    uint64_t unassigned = record.sent.value_or(kNoEnd);
    for (const ByteRange range : ranges_) {
      request.object_size = record.size.value_or(range.end);
      request.range = range;
      request.sent = std::min(unassigned, range.size());
      unassigned -= request.sent;
      queued_.push_back(request);
    }
  }

  // A shell lists access.log before access.log.1, which is older.
  void advance_to(double time) {
    time_ = time;
    if (began_) return;
    began_ = time;
    if (previous_middle_ && time < *previous_middle_) {
      note(
          "the file starts long before the last one ended, and is replayed after it; give the "
          "oldest first",
          false);
    }
  }

  // Fills `ranges_`, or says why not.
  std::string_view find_ranges(const Record& record) {
    ranges_.clear();
    knows_range_ = true;
    std::string_view text = record.ranges;
    if (istarts_with(text, "bytes")) text.remove_prefix(std::min<size_t>(6, text.size()));
    const bool stated = !text.empty() && text != "-";
    if (record.range) {
      ranges_.push_back(*record.range);
    } else if (stated && record.status != 200 && (record.size || !text.starts_with('-'))) {
      for (const std::string_view part : split(text, ',')) {
        const auto range = parse_range(part, record.size);
        if (!range) return "the range is not FIRST-LAST";
        ranges_.push_back(*range);
      }
    } else if (record.status == 206 || (stated && record.status != 200)) {
      if (events_ != Events::kTraffic || !record.sent) {
        return "the reply was 206 Partial Content, and the log does not say which part";
      }
      knows_range_ = false;
      ranges_.push_back(kEverything);
    } else {
      ranges_.push_back(kEverything);
    }
    for (ByteRange& range : ranges_) {
      if (record.size) range.end = std::min(range.end, *record.size);
      if (range.end >= kNoEnd) range.end = range.begin + *record.sent;
    }
    std::erase_if(ranges_, [](ByteRange range) { return range.empty(); });
    return ranges_.empty() ? "the range is outside the object" : "";
  }

  void note(std::string_view reason, bool skipped = true, uint64_t bytes = 0) {
    for (Note& known : notes_) {
      if (known.reason != reason) continue;
      ++known.lines;
      known.bytes += static_cast<double>(bytes);
      return;
    }
    const uint64_t line = binary_ ? records_ : rows_ ? rows_->line() : input_->line_number();
    notes_.push_back({std::string(reason), skipped, 1, fmt::format("{}:{}", input().name(), line),
                      static_cast<double>(bytes)});
  }

  std::vector<std::string> paths_;
  Events events_;
  size_t files_started_ = 0;
  Status status_;
  std::vector<Note> notes_;
  bool any_request_ = false;

  std::optional<table::Input> input_;  // of a log or a binary trace
  std::optional<table::Rows> rows_;    // of a table
  Columns columns_;
  bool binary_ = false;
  uint64_t records_ = 0;

  std::string storage_;
  std::string_view client_;
  bool knows_range_ = true;
  double time_ = 0;
  std::optional<double> began_;            // the time of this file's first request
  std::optional<double> previous_middle_;  // of the time that the file before it spans
  std::vector<ByteRange> ranges_;
  std::vector<Request> queued_;  // the current line's
  size_t taken_ = 0;
};

}  // namespace

uint64_t Reader::skipped_lines() const {
  uint64_t lines = 0;
  for (const Note& note : notes()) lines += note.skipped ? note.lines : 0;
  return lines;
}

std::string Reader::explain() const {
  std::string text;
  for (const Note& note : notes()) {
    const auto bytes = static_cast<uint64_t>(std::min(note.bytes, 0x1p63));
    text += fmt::format("{} {} line{}{} (first at {}): {}\n", note.skipped ? "skipped" : "kept",
                        table::grouped(note.lines), note.lines == 1 ? "" : "s",
                        bytes > 0 ? " with " + format_size(bytes) : "", note.first, note.reason);
  }
  return text;
}

Result<std::unique_ptr<Reader>> open(const std::vector<std::string>& paths, Events events) {
  if (paths.empty()) return invalid("no trace was given");
  for (const std::string& path : paths) {
    // A misspelt name should not wait for the files before it.
    if (path == "-" || access(path.c_str(), R_OK) == 0) continue;
    if (const auto input = table::Input::open(path); !input) return input.error();
  }
  return std::unique_ptr<Reader>(std::make_unique<FileReader>(paths, events));
}

std::unique_ptr<Reader> read(table::Input input, Events events) {
  auto reader = std::make_unique<FileReader>(std::vector<std::string>{}, events);
  reader->start(std::move(input));
  return reader;
}

}  // namespace tiercache::trace
