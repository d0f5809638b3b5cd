// Results as text for people, and as JSON. Neither ends in a newline.
#pragma once

#include <string>

#include "client/client.h"

namespace tiercache::cli {

std::string as_json(const client::Report& report);
std::string as_json(const client::Description& description);
std::string as_json(const client::Entry& entry);

std::string as_text(const client::Report& report, double seconds);
std::string as_text(const client::Description& description);
// A row of the table that entry_heading() heads.
std::string as_text(const client::Entry& entry);
std::string entry_heading();

// Rounded down, so that 100% means all of it.
std::string percent(uint64_t part, uint64_t whole);
std::string time_left(Millis ttl);
// "45s", "12m03s", "5h07m" or "3d04h"
std::string short_time(uint64_t seconds);

}  // namespace tiercache::cli
