#include "placement/trace/columns.h"

#include <algorithm>
#include <cmath>

#include "common/text.h"
#include "placement/table/headings.h"

namespace tiercache::trace {
namespace {

using table::Rows;

enum Field {
  kName,
  kSize,
  kSent,
  kTime,
  kRange,
  kOffset,
  kLength,
  kClient,
  kMethod,
  kStatus,
  kEvent,
  kPeer
};

constexpr table::Column kColumns[] = {
    {"object_id|obj_id|url|uri|request_uri|path|key|object|file|filename|name|id"},
    {"size|object_size|obj_size|file_size|size_bytes|content_length", false, true},
    {"sent|bytes_sent|sent_bytes|body_bytes_sent|response_bytes|bytes", false, true},
    {"time|timestamp|ts|datetime|date|clock_time", false, true},
    {"range|byte_range|http_range", false},
    {"offset|start|range_start", false, true},
    {"length|range_length", false, true},
    {"client|client_ip|client_id|remote_addr|ip|host|user", false},
    {"method|request_method", false},
    {"status|status_code|response", false},
    {"event", false},
    {"peer", false},
};

// What a bare number under `heading` counts, in bytes or seconds.
double unit_of(Field field, std::string_view heading) {
  if (field == kTime) return table::time_unit_in(heading).value_or(1);
  return table::data_unit_in(heading).value_or(table::DataUnit{}).bytes;
}

std::optional<uint64_t> count_in(const Rows& rows, std::string_view text, double unit) {
  if (unit == 1 || text.back() > '9') {
    const auto count = rows.bytes(text);
    return count ? std::optional(*count) : std::nullopt;
  }
  const auto number = rows.number(text);
  if (!number || *number < 0 || *number * unit >= 0x1p62) return std::nullopt;
  return std::llround(*number * unit);
}

}  // namespace

Result<Columns> Columns::find(Rows& rows) {
  // Asking for a size as well keeps a title such as "File" from passing for the header.
  for (const Field needed : {kSize, kSent}) {
    std::vector<table::Column> wanted(std::begin(kColumns), std::end(kColumns));
    wanted[needed].required = true;
    if (auto positions = rows.find_header(wanted)) {
      Columns columns;
      columns.positions_ = *std::move(positions);
      columns.units_.assign(std::size(kColumns), 1);
      for (const Field field : {kSize, kSent, kTime, kOffset, kLength}) {
        const size_t position = columns.positions_[field];
        if (position != Rows::kAbsent)
          columns.units_[field] = unit_of(field, rows.header()[position]);
      }
      return columns;
    }
  }
  const bool has_rows = rows.next();
  if (!rows.status()) return rows.status().error();
  if (!has_rows) return invalid(rows.input().name() + ": the file is empty");
  return rows.error(
      "this is neither a Squid, Apache, nginx or tiercache log, nor oracleGeneral, nor a table "
      "whose header names an id (or url) and a size (or bytes), such as time,id,size");
}

Record Columns::parse(const Rows& rows) const {
  Record record;
  const auto cell = [&](Field field) { return rows.cell(positions_[field]); };
  const auto count = [&](Field field, std::string_view defect) -> std::optional<uint64_t> {
    if (cell(field).empty() || cell(field) == "-") return std::nullopt;
    if (const auto number = count_in(rows, cell(field), units_[field])) return number;
    record.defect = defect;
    return std::nullopt;
  };
  record.name = cell(kName);
  record.client = cell(kClient);
  record.method = cell(kMethod);
  record.ranges = cell(kRange);
  record.peer = cell(kPeer);
  record.size = count(kSize, "the size is not a number of bytes");
  record.sent = count(kSent, "the bytes sent are not a number");
  record.status = count(kStatus, "the status is not a number");
  const auto offset = count(kOffset, "the offset is not a number of bytes");
  const auto length = count(kLength, "the length is not a number of bytes");
  if (offset || length) {
    record.range = {offset.value_or(0), length ? offset.value_or(0) + *length : kNoEnd};
  }
  if (!cell(kTime).empty()) {
    record.time = parse_date(cell(kTime));
    if (!record.time) {
      const auto ticks = rows.number(cell(kTime));
      if (ticks && std::isfinite(*ticks * units_[kTime])) record.time = *ticks * units_[kTime];
    }
    record.bad_time = !record.time;
  }
  // Without a peer column, "event" means something else.
  if (positions_[kPeer] != Rows::kAbsent && !cell(kEvent).empty()) {
    const auto* found =
        std::find_if(std::begin(kEventNames), std::end(kEventNames),
                     [&](std::string_view name) { return iequals(name, cell(kEvent)); });
    if (found == std::end(kEventNames)) {
      record.defect = "the event is unknown";
    } else {
      record.event = static_cast<Event>(found - std::begin(kEventNames));
    }
  }
  if (iequals(record.name, "total")) record.defect = "it is a row of totals";
  if (rows.cells().size() > rows.header().size()) {
    record.defect =
        "there are more cells than the header has; quote a cell that holds the delimiter";
  }
  return record;
}

}  // namespace tiercache::trace
