// Logs with one JSON object a line: tiercached's own, and those keyed by nginx's variables.
#include <nlohmann/json.hpp>

#include "common/text.h"
#include "placement/trace/record.h"

namespace tiercache::trace {

std::optional<Record> parse_json(std::string_view line, std::string& storage) {
  using Keys = std::initializer_list<const char*>;
  if (!trim(line).starts_with('{')) return std::nullopt;
  const auto entry = nlohmann::json::parse(line, nullptr, /*allow_exceptions=*/false);
  if (!entry.is_object()) return std::nullopt;

  const auto first_of = [&](Keys keys) -> const nlohmann::json* {
    for (const char* key : keys) {
      if (const auto found = entry.find(key); found != entry.end()) return &*found;
    }
    return nullptr;
  };
  storage.clear();
  storage.reserve(line.size());  // no string grows by being decoded, so views stay valid
  const auto text = [&](Keys keys) -> std::string_view {
    const nlohmann::json* value = first_of(keys);
    if (value == nullptr || !value->is_string()) return {};
    const size_t begin = storage.size();
    storage += value->get_ref<const std::string&>();
    return std::string_view(storage).substr(begin);
  };
  Record record;
  const auto count = [&](Keys keys) -> std::optional<uint64_t> {
    const nlohmann::json* value = first_of(keys);
    if (value == nullptr || value->is_null()) return std::nullopt;
    if (value->is_number_unsigned()) return value->get<uint64_t>();
    const auto number = parse_unsigned(text(keys));
    if (!number) record.defect = "the status, size or bytes sent is not a whole number";
    return number;
  };

  const Keys time_keys = {"time", "timestamp", "@timestamp", "time_iso8601", "time_local", "msec"};
  if (const nlohmann::json* time = first_of(time_keys)) {
    const std::string_view spelt = text(time_keys);
    record.time = time->is_number() ? time->get<double>() : parse_date(spelt);
    if (!record.time) record.time = parse_seconds(spelt);
    record.bad_time = !record.time;
  }
  record.client = text({"client", "remote_addr", "client_ip"});
  record.method = text({"method", "request_method"});
  record.site = text({"host", "http_host"});
  record.name = text({"name", "url", "request_uri"});
  if (record.name.empty()) read_request_line(text({"request"}), record);
  if (record.name.empty()) record.name = text({"uri", "path"});
  record.ranges = text({"range", "http_range"});
  record.outcome = text({"outcome"});
  record.status = count({"status"});
  record.size = count({"size"});
  record.sent = count({"sent", "body_bytes_sent", "bytes_sent", "bytes"});
  return record;
}

}  // namespace tiercache::trace
