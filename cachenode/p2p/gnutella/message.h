// The HTTP dialect of Gnutella's and FastTrack's transfers. It is looser than HTTP: targets hold
// spaces, fields are folded, and a status line may lack its version.
#pragma once

#include <optional>
#include <string>

#include "cachenode/core/headers.h"
#include "cachenode/p2p/protocol.h"
#include "common/http_fields.h"

namespace tiercache::p2p::gnutella {

enum class Network { kGnutella, kFastTrack };

inline constexpr size_t kLargestHead = 16 << 10;

Match identify(Network network, std::string_view opening);

// The length of the head at the start of `text`, with its blank line; 0 if it has not ended.
size_t head_length(std::string_view text);

struct Head {
  std::string start;  // the first line
  Headers fields;

  static Head parse(std::string_view text);
  std::string compose() const;

  // The uploader announces itself on a connection that it has opened.
  bool is_push() const;
  bool keeps_alive() const;
  bool may_be_shared() const;
  // Of a response; 0 if this is none.
  unsigned status() const;
  std::optional<uint64_t> content_length() const;
  // What the body of a 200 or 206 holds of its file, if that is certain.
  std::optional<http::ContentRange> content() const;
  // Of a request for a file: "urn:sha1:…", "fasttrack:…", "" if only the reply can tell which, or
  // absent if it asks for something else.
  std::optional<std::string> requested_file() const;
  // The "urn:sha1:…" in its fields, or "".
  std::string content_urn() const;
};

}  // namespace tiercache::p2p::gnutella
