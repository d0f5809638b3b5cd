// Tables for people and for programs, in which users' text stays text.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "common/result.h"

namespace tiercache::table {

// The first row is the header.
using Table = std::vector<std::vector<std::string>>;

// Aligned columns, with numbers to the right and control characters made visible.
std::string to_text(const Table& table);
std::string to_csv(const Table& table);

// Quoted where needed. What a spreadsheet would run as a formula gets a leading apostrophe.
std::string csv_cell(std::string_view text);
// Safe as text and as a quoted attribute in XML and HTML.
std::string xml_text(std::string_view text);

// "12.3%"
std::string percent(double share, int decimals = 1);
// "1,234,567"
std::string grouped(uint64_t number);
// 0 if `whole` is.
inline double share(uint64_t part, uint64_t whole) {
  return whole == 0 ? 0 : static_cast<double>(part) / static_cast<double>(whole);
}

// "-" is standard output. Errors name the file.
Status write_file(const std::string& path, std::string_view bytes);

}  // namespace tiercache::table
