// Public keys and signatures in the formats of minisign (https://jedisct1.github.io/minisign/).
#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "common/result.h"

struct evp_md_ctx_st;

namespace tiercache::client::minisign {

inline constexpr size_t kLargestFile = 16 << 10;

struct PublicKey {
  std::string id;
  std::string bytes;

  // The text of a .pub file, or its second line alone. Fails with kInvalid.
  static Result<PublicKey> parse(std::string_view text);
};

// One that a trusted key has made, over some file.
class Signature {
 public:
  // From the text of a .minisig file. Fails with kDamaged.
  static Result<Signature> parse(std::string_view text, const std::vector<PublicKey>& trusted);

  // The signer's own words about the file.
  const std::string& comment() const { return comment_; }
  // The name that the file had when it was signed; empty unless the comment has minisign's form.
  std::string_view file_name() const;
  // `digest` is a FileDigest's.
  bool covers(std::string_view digest) const;

 private:
  std::string key_;
  std::string bytes_;
  std::string comment_;
};

// BLAKE2b-512, which is what gets signed.
class FileDigest {
 public:
  FileDigest();
  void update(std::string_view data);
  // Call once.
  std::string finish();

 private:
  std::unique_ptr<evp_md_ctx_st, void (*)(evp_md_ctx_st*)> context_;
};

}  // namespace tiercache::client::minisign
