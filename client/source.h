// What a cache and an origin have in common: both deliver a range of one version of an object.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "client/client.h"
#include "common/name.h"

namespace tiercache::client {

// What tells one version of an object from another. Any of it may be missing.
struct Version {
  std::string id;         // "ver:…", as a node gave it
  std::string digest;     // "sha256:…"
  std::string source;     // a hash of the URL that `validator` belongs to, which may be a secret
  std::string validator;  // a strong ETag or Last-Modified, or FTP's modification time
  std::optional<uint64_t> size;

  // Whether both are provably the same bytes.
  bool same_as(const Version& other) const;
  bool identifiable() const { return !id.empty() || !digest.empty() || !validator.empty(); }
  std::string content_id() const;
};

bool is_quoted_etag(std::string_view etag);

// One request to one source.
struct Ask {
  const Request& request;
  const Name& name;
  RangeSpec range;
  bool refresh = false;
  std::optional<Version> held;  // if some bytes are here already, their version
};

// An error from any of these ends the fetch, which returns it.
class Receiver {
 public:
  virtual ~Receiver() = default;

  // Comes before any data, which will start at `offset`. It comes again if a node moves to another
  // version, having shown that the bytes of this fetch so far are the same in it.
  virtual Status on_head(const Version& version, uint64_t offset, bool stale) = 0;
  virtual Status on_data(uint64_t offset, std::string_view data, Tier found_at) = 0;
  // Comes while the source has nothing to give.
  virtual Status on_wait() = 0;
};

// For one thread and one call of the Client.
class Source {
 public:
  virtual ~Source() = default;

  // Fails with kChanged if the source has no version like `ask.held`, unless it leaves that to the
  // receiver.
  virtual Status fetch(const Ask& ask, Receiver& receiver) = 0;
  virtual Result<Description> stat(const Ask& ask) = 0;
  virtual Status list(const std::string& prefix,
                      const std::function<bool(const Entry&)>& visit) = 0;

  // Whether it could show that its copy is `version`.
  virtual bool can_confirm(const Version& version) const = 0;
  // The cache's name; empty for an origin.
  virtual std::string cache() const = 0;
  // Whether the last error was this source's own failure, rather than its answer.
  virtual bool broke() const = 0;
};

// "15 s" or "0.25 s"
std::string in_seconds(Millis time);

}  // namespace tiercache::client
