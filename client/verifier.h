// Checks delivered bytes against the digests and the signature that a request states.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "client/client.h"
#include "client/minisign.h"
#include "common/hash.h"
#include "common/name.h"

namespace tiercache::client {

// It hashes only what the request gives it something to compare with.
class Verifier {
 public:
  // Fails with kInvalid.
  static Result<Verifier> create(const Request& request, const Name& name);

  // Call before any bytes.
  void require(minisign::Signature signature);

  void update(std::string_view data);
  void restart();
  // Whether the bytes must fail if they are the whole of an object with this digest ("sha256:…").
  bool rules_out(const std::string& digest) const;
  Error mismatch(const std::string& digest) const;

  // Returns the bytes' "sha256:…" if it was computed, else "". A name says nothing about a part of
  // its object, so it is checked only if the bytes are `whole`. Fails with kDamaged. Call once.
  Result<std::string> finish(bool whole);

 private:
  Verifier() = default;

  std::string expected_;     // from Request::sha256, as "sha256:…"
  std::string digest_name_;  // the name, if it is a digest of the content
  std::string shown_name_;
  std::optional<Digest> sha256_;
  std::optional<Digest> sha1_;
  std::optional<minisign::Signature> signature_;
  std::optional<minisign::FileDigest> signed_digest_;
};

}  // namespace tiercache::client
