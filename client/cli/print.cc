#include "client/cli/print.h"

#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "common/text.h"

namespace tiercache::cli {
namespace {

using Json = nlohmann::ordered_json;

constexpr const char* kEntryRow = "{:>10}  {:>6}  {:>7}  {:>10}  {}";

// File names and headers need not be UTF-8.
std::string dump(const Json& json) {
  return json.dump(-1, ' ', false, Json::error_handler_t::replace);
}

Json or_null(const std::string& text) { return text.empty() ? Json() : Json(text); }

Json entry_json(const client::Entry& entry) {
  return {{"name", entry.name},
          {"content_id", entry.content_id},
          {"size", entry.size ? Json(*entry.size) : Json()},
          {"cached_bytes", entry.cached_bytes},
          {"ttl_ms", entry.ttl.count()}};
}

}  // namespace

std::string percent(uint64_t part, uint64_t whole) {
  if (part >= whole) return "100%";
  return fmt::format("{}%", static_cast<int>(100.0L * part / whole));
}

std::string time_left(Millis ttl) {
  return ttl <= Millis::zero() ? "expired" : short_time(static_cast<uint64_t>(ttl.count()) / 1000);
}

std::string as_json(const client::Report& report) {
  Json from;
  for (const Tier tier : kTiers) from[std::string(tier_name(tier))] = report.from[tier_index(tier)];
  return dump({{"bytes", report.bytes},
               {"content_id", report.content_id},
               {"from", from},
               {"resumed_bytes", report.resumed_bytes},
               {"stale", report.stale},
               {"cache", or_null(report.cache)},
               {"path", or_null(report.path)},
               {"trusted_comment", or_null(report.trusted_comment)}});
}

std::string as_json(const client::Description& description) {
  Json json = entry_json(description.entry);
  json["stale"] = description.stale;
  json["cache"] = or_null(description.cache);
  json["headers"] = Json::array();
  for (const client::Header& header : description.headers) {
    json["headers"].push_back({{"name", to_lower(header.name)}, {"value", header.value}});
  }
  json["hops"] = Json::array();
  for (const client::Hop& hop : description.hops) {
    json["hops"].push_back(
        {{"node", hop.node}, {"tier", tier_name(hop.tier)}, {"outcome", hop.outcome}});
  }
  return dump(json);
}

std::string as_json(const client::Entry& entry) {
  Json json = entry_json(entry);
  json["saved_bytes"] = entry.saved_bytes;
  json["pinned"] = entry.pinned;
  return dump(json);
}

std::string as_text(const client::Report& report, double seconds) {
  const auto rate = static_cast<double>(report.bytes - report.resumed_bytes) / seconds;
  std::string text = report.path.empty() ? "" : printable(report.path) + ": ";
  text += fmt::format("{} in {:.2f} s ({}/s)", format_size(report.bytes), seconds,
                      format_size(static_cast<uint64_t>(rate)));
  if (report.resumed_bytes > 0) text += ", " + format_size(report.resumed_bytes) + " resumed";
  for (const Tier tier : kTiers) {
    const uint64_t bytes = report.from[tier_index(tier)];
    if (bytes == 0) continue;
    text += fmt::format(", {} from {}", bytes == report.bytes ? "all" : format_size(bytes),
                        tier_name(tier));
  }
  if (report.cache.empty()) text += " (direct)";
  if (report.trusted_comment.empty()) return text;
  std::string comment = report.trusted_comment;
  std::replace(comment.begin(), comment.end(), '\t', ' ');
  return text + "\nsigned: " + printable(comment);
}

std::string as_text(const client::Description& description) {
  const client::Entry& entry = description.entry;
  std::string text;
  const auto add = [&](const char* label, const std::string& value) {
    text += fmt::format("{}{:<12}{}", text.empty() ? "" : "\n", label, printable(value));
  };
  add("name", entry.name);
  add("content ID", entry.content_id);
  add("size",
      entry.size ? fmt::format("{} ({} bytes)", format_size(*entry.size), *entry.size) : "unknown");
  add("cache", description.cache.empty() ? "none (direct)" : description.cache);
  if (!description.cache.empty()) {
    add("cached", format_size(entry.cached_bytes) +
                      (entry.size ? " (" + percent(entry.cached_bytes, *entry.size) + ")" : ""));
    add("fresh for", time_left(entry.ttl) + (description.stale ? ", served stale" : ""));
  }
  for (auto hop = description.hops.rbegin(); hop != description.hops.rend(); ++hop) {
    add("via", fmt::format("{} {}: {}", tier_name(hop->tier), hop->node, hop->outcome));
  }
  for (const client::Header& header : description.headers) {
    add("header", header.name + ": " + header.value);
  }
  return text;
}

std::string as_text(const client::Entry& entry) {
  return fmt::format(kEntryRow, entry.size ? format_size(*entry.size) : "?",
                     entry.size ? percent(entry.cached_bytes, *entry.size) : "?",
                     time_left(entry.ttl), format_size(entry.saved_bytes),
                     printable(entry.name) + (entry.pinned ? " (pinned)" : ""));
}

std::string entry_heading() {
  return fmt::format(kEntryRow, "SIZE", "CACHED", "FRESH", "SAVED", "NAME");
}

std::string short_time(uint64_t seconds) {
  const uint64_t minutes = seconds / 60;
  const uint64_t hours = minutes / 60;
  if (hours >= 24) return fmt::format("{}d{:02}h", hours / 24, hours % 24);
  if (hours > 0) return fmt::format("{}h{:02}m", hours, minutes % 60);
  if (minutes > 0) return fmt::format("{}m{:02}s", minutes, seconds % 60);
  return fmt::format("{}s", seconds);
}

}  // namespace tiercache::cli
