// tiercached's own access log: one JSON object a line.
#include <nlohmann/json.hpp>

#include "common/text.h"
#include "placement/trace/record.h"

namespace tiercache::trace {

std::optional<Record> parse_json(std::string_view line, std::string& storage) {
  if (!trim(line).starts_with('{')) return std::nullopt;
  const auto entry = nlohmann::json::parse(line, nullptr, /*allow_exceptions=*/false);
  if (!entry.is_object()) return std::nullopt;

  storage.clear();
  storage.reserve(line.size());  // no string grows by being decoded, so views stay valid
  const auto text = [&](const char* key) -> std::string_view {
    const auto found = entry.find(key);
    if (found == entry.end() || !found->is_string()) return {};
    const size_t begin = storage.size();
    storage += found->get_ref<const std::string&>();
    return std::string_view(storage).substr(begin);
  };
  Record record;
  const auto count = [&](const char* key) -> std::optional<uint64_t> {
    const auto found = entry.find(key);
    if (found == entry.end() || found->is_null()) return std::nullopt;
    if (found->is_number_unsigned()) return found->get<uint64_t>();
    record.defect = "the status, size or bytes sent is not a whole number";
    return std::nullopt;
  };

  if (const auto time = entry.find("time"); time != entry.end()) {
    record.time = time->is_number() ? time->get<double>() : parse_date(text("time"));
    record.bad_time = !record.time;
  }
  record.client = text("client");
  record.method = text("method");
  record.name = text("name");
  record.ranges = text("range");
  record.outcome = text("outcome");
  record.status = count("status");
  record.size = count("size");
  record.sent = count("sent");
  return record;
}

}  // namespace tiercache::trace
