// Names: the URL of a file's primary copy, or a content ID.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "common/result.h"

namespace tiercache {

inline constexpr size_t kMaxNameLength = 8192;
inline constexpr unsigned kMostRedirects = 10;

// The ports that nodes listen on unless told otherwise.
inline constexpr uint16_t kDefaultGrpcPort = 7420;
inline constexpr uint16_t kDefaultHttpPort = 7421;
inline constexpr uint16_t kDefaultAdminPort = 7422;

// An http, https or ftp URL in canonical form: scheme and host in lower case, no dot segments,
// no fragment.
struct Url {
  std::string scheme;
  std::string host;  // an IPv6 address has no brackets
  uint16_t port = 0;
  std::string target;       // the path and query
  std::string credentials;  // "user:password", decoded; not part of str()

  static Result<Url> parse(std::string_view text);
  // Where a Location header's `reference` leads from here.
  Result<Url> resolve(std::string_view reference) const;
  // The same, if a node goes there for its client: the scheme stays, or becomes https.
  std::optional<Url> follow(std::string_view reference) const;

  // "https://example.org:8443", without a default port.
  std::string origin() const;
  std::string str() const { return origin() + target; }
};

struct Name {
  std::string text;         // canonical, so that equal names are equal strings
  std::string credentials;  // as in Url

  // A URL, or "sha256:HEX", "ver:HEX", "urn:sha1:BASE32" or "urn:btih:HEX".
  static Result<Name> parse(std::string_view text);
};

// Whether a canonical name is a content ID rather than a URL.
bool is_content_id(std::string_view name);
// "sha256:…" and "urn:sha1:…" for a raw digest.
std::string sha256_name(std::string_view digest);
std::string sha1_name(std::string_view digest);

// Whether a URL's query holds a signature or token, which makes the URL itself a credential.
bool has_signed_query(std::string_view url);
// The URL as logs and listings may show it: without user information or a signed query.
std::string redacted(std::string_view url);

}  // namespace tiercache
