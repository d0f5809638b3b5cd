// Writes the head of an HTTP response. Pure functions that append to `out`.
#pragma once

#include <string>
#include <string_view>

#include "cachenode/core/cache.h"

namespace tiercache::http {

void append_status_line(std::string& out, unsigned status);
void append_field(std::string& out, std::string_view name, std::string_view value);
void append_field(std::string& out, std::string_view name, uint64_t value);
void append_content_range(std::string& out, ByteRange range, uint64_t size);

// Age, Via and Cache-Status (RFC 9211), with an entry for each tier that handled the request.
void append_cache_fields(std::string& out, const Reply& reply, std::string_view node_name);
// The same for a reply that this node makes itself.
void append_cache_fields(std::string& out, Outcome outcome, const Cache::Options& node);

// A whole response with a small body. `fields` are lines made by append_field().
std::string small_response(unsigned status, std::string_view fields, std::string_view content_type,
                           std::string_view body, bool with_body);

}  // namespace tiercache::http
