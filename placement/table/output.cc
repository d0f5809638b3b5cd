#include "placement/table/output.h"

#include <fmt/core.h>

#include <algorithm>
#include <cstdio>
#include <system_error>

#include "common/text.h"

namespace tiercache::table {
namespace {

size_t characters(std::string_view text) {
  return std::count_if(text.begin(), text.end(), [](char c) { return (c & 0xC0) != 0x80; });
}

bool starts_as_number(std::string_view text) {
  if (text.starts_with('-') || text.starts_with('+')) text.remove_prefix(1);
  return text.empty() || (text[0] >= '0' && text[0] <= '9');
}

}  // namespace

std::string to_text(const Table& table) {
  struct Layout {
    size_t width = 0;
    bool numeric = true;
  };
  std::vector<Layout> columns;
  for (const auto& row : table) {
    columns.resize(std::max(columns.size(), row.size()));
    for (size_t i = 0; i < row.size(); ++i) {
      columns[i].width = std::max(columns[i].width, characters(printable(row[i])));
      if (&row != &table.front() && !starts_as_number(row[i])) columns[i].numeric = false;
    }
  }
  std::string text;
  for (const auto& row : table) {
    for (size_t i = 0; i < row.size(); ++i) {
      const std::string cell = printable(row[i]);
      const std::string padding(columns[i].width - characters(cell), ' ');
      text += (i == 0 ? "" : "  ") + (columns[i].numeric ? padding + cell : cell + padding);
    }
    text.erase(text.find_last_not_of(' ') + 1);
    text += '\n';
  }
  return text;
}

std::string to_csv(const Table& table) {
  std::string text;
  for (const auto& row : table) {
    for (size_t i = 0; i < row.size(); ++i) text += (i == 0 ? "" : ",") + csv_cell(row[i]);
    text += '\n';
  }
  return text;
}

std::string csv_cell(std::string_view text) {
  const bool is_number = text.find_first_not_of("0123456789.eE+-") == text.npos;
  std::string cell = !is_number && text.find_first_of("=+-@\t\r") == 0 ? "'" : "";
  for (const char c : text) cell.append(c == '"' ? 2 : 1, c);
  return text.find_first_of(",;\t\"\r\n") == text.npos ? cell : '"' + cell + '"';
}

std::string xml_text(std::string_view text) {
  std::string safe;
  for (const char c : printable(text)) {
    if (std::string_view("&<>\"'").find(c) == std::string_view::npos) {
      safe += c;
    } else {
      safe += fmt::format("&#{};", static_cast<int>(c));
    }
  }
  return safe;
}

std::string percent(double share, int decimals) {
  return fmt::format("{:.{}f}%", 100 * share, decimals);
}

std::string grouped(uint64_t number) {
  std::string text = std::to_string(number);
  for (size_t end = text.size(); end > 3; end -= 3) text.insert(end - 3, ",");
  return text;
}

Status write_file(const std::string& path, std::string_view bytes) {
  FILE* file = path == "-" ? stdout : std::fopen(path.c_str(), "wbe");
  bool written =
      file != nullptr && std::fwrite(bytes.data(), 1, bytes.size(), file) == bytes.size();
  if (file != nullptr && (file == stdout ? std::fflush(file) : std::fclose(file)) != 0) {
    written = false;
  }
  if (written) return {};
  const std::string why = std::generic_category().message(errno);
  return Error{Fault::kLocal, printable(path) + ": " + why};
}

}  // namespace tiercache::table
