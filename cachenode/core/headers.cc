#include "cachenode/core/headers.h"

#include <algorithm>
#include <array>

#include "common/text.h"

namespace tiercache {

void Headers::add(std::string_view name, std::string_view value) {
  fields_.push_back({std::string(name), std::string(value)});
}

void Headers::set(std::string_view name, std::string_view value) {
  Header field{std::string(name), std::string(value)};  // either may point into a field
  erase(field.name);
  fields_.push_back(std::move(field));
}

void Headers::erase(std::string_view name) {
  erase_if([&](const Header& field) { return iequals(field.name, name); });
}

const std::string* Headers::find(std::string_view name) const {
  for (const Header& field : fields_) {
    if (iequals(field.name, name)) return &field.value;
  }
  return nullptr;
}

std::string_view Headers::get(std::string_view name) const {
  const std::string* value = find(name);
  return value ? *value : std::string_view();
}

std::optional<std::string> Headers::joined(std::string_view name) const {
  std::optional<std::string> all;
  for (const Header& field : fields_) {
    if (iequals(field.name, name)) all = all ? *all + ", " + field.value : field.value;
  }
  return all;
}

bool is_token(std::string_view text) {
  return !text.empty() && std::all_of(text.begin(), text.end(), [](char c) {
    return (to_lower(c) >= 'a' && to_lower(c) <= 'z') || (c >= '0' && c <= '9') ||
           std::string_view("!#$%&'*+-.^_`|~").find(c) != std::string_view::npos;
  });
}

bool is_well_formed(std::string_view name, std::string_view value) {
  return is_token(name) && value.find_first_of(std::string_view("\r\n\0", 3)) == value.npos;
}

void remove_hop_by_hop(Headers& headers) {
  const std::string listed = headers.joined("Connection").value_or("");
  const auto named = split(listed, ',');
  constexpr std::array<std::string_view, 11> kAlways{"Connection",
                                                     "Keep-Alive",
                                                     "Proxy-Connection",
                                                     "TE",
                                                     "Trailer",
                                                     "Transfer-Encoding",
                                                     "Upgrade",
                                                     "Proxy-Authenticate",
                                                     "Proxy-Authentication-Info",
                                                     "Proxy-Authorization",
                                                     "Content-Length"};
  headers.erase_if([&](const Header& field) {
    const auto same = [&](std::string_view name) { return iequals(name, field.name); };
    return std::any_of(kAlways.begin(), kAlways.end(), same) ||
           std::any_of(named.begin(), named.end(), same);
  });
}

bool is_credential(std::string_view name) {
  const std::string lower = to_lower(name);
  if (lower == "authorization" || lower == "cookie") return true;
  // Clients send these as a matter of course, and they prove nothing.
  if (lower == "npm-auth-type" || lower == "idempotency-key") return false;
  if (lower.ends_with("key")) return true;
  constexpr std::array kWords{"token",     "auth",       "api-key",  "art-api",
                              "secret",    "password",   "jwt",      "credential",
                              "signature", "session-id", "sessionid"};
  return std::any_of(kWords.begin(), kWords.end(),
                     [&](const char* word) { return lower.find(word) != lower.npos; });
}

bool has_credentials(const Headers& headers) {
  return std::any_of(headers.begin(), headers.end(),
                     [](const Header& field) { return is_credential(field.name); });
}

}  // namespace tiercache
