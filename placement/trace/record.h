// What the text formats have in common: a line's fields before they are judged.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "placement/trace/request.h"

namespace tiercache::trace {

// Views point into the line. What the format lacks is empty or absent.
struct Record {
  std::optional<double> time;
  bool bad_time = false;
  std::string_view client;
  std::string_view method;
  std::string_view site;  // the virtual host, if `name` is only a path
  std::string_view name;
  std::string_view ranges;  // as in a Range or Content-Range header
  std::optional<ByteRange> range;
  std::optional<uint64_t> status;
  std::optional<uint64_t> size;
  std::optional<uint64_t> sent;
  std::string_view outcome;  // in tiercached's logs
  Event event = Event::kGet;
  std::string_view peer;
  std::string_view defect;  // why the line is of no use; a literal
};

// Each is absent unless the line has the format's shape.
std::optional<Record> parse_squid(std::string_view line);
std::optional<Record> parse_combined(std::string_view line);
// The record points into `storage`.
std::optional<Record> parse_json(std::string_view line, std::string& storage);

// Takes the method and the name from "GET /path HTTP/1.1".
void read_request_line(std::string_view line, Record& record);

std::optional<double> parse_seconds(std::string_view text);
// Seconds since 1970 from "2026-12-20T07:00:00.5+01:00", "20/Dec/2026:07:00:00 +0100" or
// "20.12.2026 07:00".
std::optional<double> parse_date(std::string_view text);

// The spellings of Event in a trace, in its order.
inline constexpr std::string_view kEventNames[] = {"get",   "have",  "peer-has", "unchoke",
                                                   "choke", "leave", "peer-left"};

}  // namespace tiercache::trace
