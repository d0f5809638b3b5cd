#include "placement/table/rows.h"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <map>

#include "common/text.h"
#include "common/units.h"
#include "placement/table/headings.h"

namespace tiercache::table {
namespace {

constexpr size_t kHeaderRows = 50;
constexpr size_t kSampleBytes = 64 << 10;
constexpr std::string_view kDigits = "0123456789";
constexpr std::string_view kMinusSign = "\xE2\x88\x92";  // as in coordinates copied from a page

// How many lines of `sample` have the commonest number of delimiters, if that is not none.
size_t regular_lines(std::string_view sample, char delimiter) {
  std::map<size_t, size_t> lines_by_count;
  size_t count = 0;
  size_t most = 0;
  bool in_quotes = false;
  for (size_t i = 0; i <= sample.size(); ++i) {
    if (i == sample.size() || sample[i] == '\n' || sample[i] == '\r') {
      if (count > 0) most = std::max(most, ++lines_by_count[count]);
      count = 0;
      in_quotes = false;
    } else if (sample[i] == '"') {
      in_quotes = !in_quotes;
    } else if (sample[i] == delimiter && !in_quotes) {
      ++count;
    }
  }
  return most;
}

char guess_delimiter(std::string_view sample) {
  char best = ',';
  size_t most = 0;
  for (const char delimiter : {'\t', ';', ',', '|'}) {
    if (const size_t lines = regular_lines(sample, delimiter); lines > most) {
      best = delimiter;
      most = lines;
    }
  }
  return best;
}

// Spreadsheets pad with no-break spaces too.
std::string_view trim_cell(std::string_view text) {
  constexpr std::string_view kNoBreakSpace = "\xC2\xA0";
  text = trim(text);
  while (text.starts_with(kNoBreakSpace)) text = trim(text.substr(2));
  while (text.ends_with(kNoBreakSpace)) text = trim(text.substr(0, text.size() - 2));
  return text;
}

// "Object Size (bytes)" is "objectsize".
std::string plain_name(std::string_view name) {
  std::string plain;
  for (const char c : to_lower(name.substr(0, name.find_first_of("([", 1)))) {
    if ((c >= 'a' && c <= 'z') || (c >= '0' && c <= '9')) plain += c;
  }
  return plain;
}

// The position of the first of `column`'s names that is among `headings`.
size_t position_of(const Column& column, const std::vector<std::string>& headings) {
  for (const std::string_view name : split(column.names, '|')) {
    const auto found = std::find(headings.begin(), headings.end(), plain_name(name));
    if (found != headings.end()) return found - headings.begin();
  }
  return Rows::kAbsent;
}

std::optional<std::vector<size_t>> match(const std::vector<std::string>& cells,
                                         std::span<const Column> columns) {
  std::vector<std::string> unclaimed;
  for (const std::string& cell : cells) unclaimed.push_back(plain_name(cell));
  std::vector<size_t> positions;
  for (const Column& column : columns) {
    size_t position = position_of(column, unclaimed);
    if (position == Rows::kAbsent && column.takes_unit) {
      std::vector<std::string> stems(cells.size());
      for (size_t i = 0; i < cells.size(); ++i) {
        if (!unclaimed[i].empty()) stems[i] = plain_name(without_unit(cells[i]));
      }
      position = position_of(column, stems);
    }
    if (position == Rows::kAbsent && column.required) return std::nullopt;
    if (position != Rows::kAbsent) unclaimed[position].clear();
    positions.push_back(position);
  }
  return positions;
}

// Whether `text` is digits in groups of three, set apart by `mark`.
bool grouped_by(std::string_view text, std::string_view mark) {
  if (text.starts_with('-')) text.remove_prefix(1);
  const size_t lead = text.find_first_not_of(kDigits);
  if (lead == 0 || lead > 3 || text[0] == '0') return false;
  for (text.remove_prefix(lead); !text.empty(); text.remove_prefix(3)) {
    if (!text.starts_with(mark)) return false;
    text.remove_prefix(mark.size());
    if (std::min(text.find_first_not_of(kDigits), text.size()) != 3) return false;
  }
  return true;
}

std::optional<double> read_number(std::string_view text, char decimal_mark) {
  if (text.starts_with('+')) text.remove_prefix(1);
  const size_t point = std::min(text.find(decimal_mark), text.size());
  std::string plain(text.substr(0, point));
  if (plain.starts_with(kMinusSign)) plain.replace(0, kMinusSign.size(), "-");
  for (const std::string_view mark :
       {",", ".", " ", "'", "\xC2\xA0", "\xE2\x80\xAF", "\xE2\x80\x99"}) {
    if (grouped_by(plain, mark))
      std::erase_if(plain, [&](char c) { return mark.find(c) != mark.npos; });
  }
  if (plain.find('.') != plain.npos) return std::nullopt;
  if (point < text.size()) plain += "." + std::string(text.substr(point + 1));
  double value = 0;
  const auto [end, error] = std::from_chars(plain.data(), plain.data() + plain.size(), value);
  if (error != std::errc() || end != plain.data() + plain.size() || !std::isfinite(value)) {
    return std::nullopt;
  }
  return value;
}

}  // namespace

Result<Rows> Rows::open(const std::string& path) {
  auto input = Input::open(path);
  if (!input) return input.error();
  input->decode_text();
  return Rows(*std::move(input));
}

Rows::Rows(Input input) : input_(std::move(input)) {
  const std::string_view sample = input_.peek(kSampleBytes).substr(0, kSampleBytes);
  if (istarts_with(sample, "sep=") && sample.find_first_of("\r\n") == 5) {
    delimiter_ = sample[4];
    input_.line();
  } else {
    delimiter_ = guess_delimiter(sample);
  }
}

std::optional<std::vector<size_t>> Rows::find_header(std::span<const Column> columns) {
  for (size_t i = 0; i < kHeaderRows; ++i) {
    if (i == ahead_.size()) {
      Row row;
      if (!read(row)) break;
      ahead_.push_back(std::move(row));
    }
    if (auto positions = match(ahead_[i].cells, columns)) {
      header_ = std::move(ahead_[i].cells);
      ahead_.erase(ahead_.begin(), ahead_.begin() + static_cast<ptrdiff_t>(i) + 1);
      return positions;
    }
  }
  return std::nullopt;
}

bool Rows::next() {
  do {
    if (!ahead_.empty()) {
      row_ = std::move(ahead_.front());
      ahead_.pop_front();
    } else if (!read(row_)) {
      return false;
    }
  } while (row_.cells == header_);
  return true;
}

bool Rows::read(Row& row) {
  while (const auto line = input_.line()) {
    row.line = input_.line_number();
    size_t count = 0;
    size_t filled = 0;
    for (std::string_view rest = *line;;) {
      if (count == row.cells.size()) row.cells.emplace_back();
      std::string& cell = row.cells[count++];
      cell.clear();
      const size_t start = rest.find_first_not_of(' ');
      if (start != rest.npos && rest[start] == '"') {
        rest.remove_prefix(start + 1);
        if (!read_quoted(rest, cell)) {
          input_.fail("the quote that opens on line " + std::to_string(row.line) +
                      " is not closed");
          return false;
        }
      }
      const size_t end = rest.find(delimiter_);
      cell += trim_cell(rest.substr(0, end));
      if (!cell.empty()) filled = count;
      if (end == rest.npos) break;
      rest.remove_prefix(end + 1);
    }
    row.cells.resize(filled);
    if (filled > 0) return true;
  }
  return false;
}

// Leaves in `rest` what follows the closing quote, which may be on a later line.
bool Rows::read_quoted(std::string_view& rest, std::string& cell) {
  while (cell.size() <= Input::kLongestLine) {
    const size_t quote = rest.find('"');
    cell += rest.substr(0, quote);
    if (quote == rest.npos) {
      const auto line = input_.line();
      if (!line) break;
      cell += '\n';
      rest = *line;
      continue;
    }
    rest.remove_prefix(quote + 1);
    if (!rest.starts_with('"')) {
      cell = std::string(trim_cell(cell));
      return true;
    }
    cell += '"';
    rest.remove_prefix(1);
  }
  return false;
}

Error Rows::error(const std::string& message) const {
  return invalid(input_.name() + ":" + std::to_string(row_.line) + ": " + message);
}

Result<double> Rows::number(std::string_view text) const {
  if (const auto whole = parse_unsigned(text)) return static_cast<double>(*whole);
  const auto with_point = read_number(text, '.');
  const auto with_comma = read_number(text, ',');
  if (!with_point && !with_comma) return invalid(quoted(text) + " is not a number");
  if (!with_point || !with_comma) return with_point ? *with_point : *with_comma;
  const bool has_comma = text.find(',') != text.npos;
  if (*with_point == *with_comma || delimiter_ == ',') return *with_point;
  if (has_comma == (delimiter_ == ';')) return has_comma ? *with_comma : *with_point;
  return invalid(quoted(text) + " could be a fraction or thousands; write it without grouping, " +
                 "or with another number of decimals");
}

Result<uint64_t> Rows::bytes(std::string_view text) const {
  constexpr uint64_t kLimit = uint64_t{1} << 62;
  if (const auto whole = parse_unsigned(text); whole && *whole < kLimit) return *whole;
  const char usual_mark = delimiter_ == ';' ? ',' : '.';
  auto value = read_number(text, usual_mark);
  if (!value || *value != std::floor(*value))
    value = read_number(text, usual_mark == ',' ? '.' : ',');
  if (value && *value >= 0 && *value < 0x1p62 && *value == std::floor(*value)) {
    return static_cast<uint64_t>(*value);
  }
  if (!text.empty() && kDigits.find(text.back()) == kDigits.npos) {
    if (auto size = parse_size(text)) return size;
  }
  return invalid(quoted(text) + " is not a number of bytes");
}

}  // namespace tiercache::table
