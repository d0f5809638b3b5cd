// Streams delimited text as programs and spreadsheets save it.
#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/result.h"
#include "placement/table/input.h"

namespace tiercache::table {

struct Column {
  std::string_view names;  // "size|bytes|length": what it may be called, best first
  bool required = true;
  bool takes_unit = false;  // it may also be called "size_mb"
};

// Reads rows whose cells are separated by commas, semicolons, tabs or bars, in any encoding and
// compression that Input reads. Cells come trimmed and unquoted. Empty rows are passed over.
//
//   auto rows = Rows::open(path);
//   const auto at = rows->find_header(kColumns);
//   while (rows->next()) use(rows->cell((*at)[0]));
//   return rows->status();
class Rows {
 public:
  static constexpr size_t kAbsent = SIZE_MAX;

  static Result<Rows> open(const std::string& path);
  // `input.decode_text()` must have been called.
  explicit Rows(Input input);

  // Looks among the first 50 rows for one that names every required column, ignoring case,
  // punctuation and a remark in brackets. If there is one, it returns each column's position (or
  // kAbsent), and next() goes on below it and passes over its repeats. If not, nothing is consumed.
  std::optional<std::vector<size_t>> find_header(std::span<const Column> columns);
  // The cells of the header that was found.
  const std::vector<std::string>& header() const { return header_; }

  // False at the end and on failure; see status().
  bool next();
  const Status& status() const { return input_.status(); }

  // Of the current row, without the empty ones at its end.
  const std::vector<std::string>& cells() const { return row_.cells; }
  // Empty if the row is shorter.
  std::string_view cell(size_t position) const {
    return position < row_.cells.size() ? std::string_view(row_.cells[position]) : "";
  }
  uint64_t line() const { return row_.line; }
  // "FILE:LINE: message"
  Error error(const std::string& message) const;

  // A finite number, which may have a decimal comma and grouped digits. Refuses to guess at 1,234
  // and 1.234 where the delimiter does not settle them. Errors do not say where.
  Result<double> number(std::string_view text) const;
  // A count of bytes below 2^62: such a number if it is whole, or a size such as "5 MiB".
  Result<uint64_t> bytes(std::string_view text) const;

  const Input& input() const { return input_; }

 private:
  struct Row {
    std::vector<std::string> cells;
    uint64_t line = 0;
  };

  bool read(Row& row);
  bool read_quoted(std::string_view& rest, std::string& cell);

  Input input_;
  char delimiter_ = ',';
  Row row_;
  std::deque<Row> ahead_;
  std::vector<std::string> header_;
};

}  // namespace tiercache::table
