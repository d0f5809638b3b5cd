#include "client/minisign.h"

#include <openssl/err.h>
#include <openssl/evp.h>

#include <algorithm>
#include <optional>

#include "common/text.h"

namespace tiercache::client::minisign {
namespace {

constexpr size_t kTagSize = 2;
constexpr size_t kIdSize = 8;
constexpr size_t kKeySize = 32;
constexpr size_t kSignatureSize = 64;
constexpr std::string_view kUntrusted = "untrusted comment:";
constexpr std::string_view kTrusted = "trusted comment: ";

const unsigned char* unsigned_data(std::string_view text) {
  return reinterpret_cast<const unsigned char*>(text.data());
}

// Absent unless `text` is the Base64 of exactly `size` bytes.
std::optional<std::string> decode(std::string_view text, size_t size) {
  text = trim(text);
  if (text.size() != (size + 2) / 3 * 4) return std::nullopt;
  std::string bytes(text.size() / 4 * 3, '\0');
  const int decoded = EVP_DecodeBlock(reinterpret_cast<unsigned char*>(bytes.data()),
                                      unsigned_data(text), static_cast<int>(text.size()));
  if (decoded != static_cast<int>(bytes.size())) return std::nullopt;
  return bytes.substr(0, size);
}

// Without blank lines and the untrusted comment. The trusted one is signed with its spaces.
std::vector<std::string_view> lines_of(std::string_view text) {
  std::vector<std::string_view> lines;
  while (!text.empty()) {
    const std::string_view line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(line.size() + 1, text.size()));
    if (!trim(line).empty() && !trim(line).starts_with(kUntrusted)) lines.push_back(line);
  }
  return lines;
}

bool verify(std::string_view key, std::string_view signature, std::string_view message) {
  const std::unique_ptr<EVP_PKEY, void (*)(EVP_PKEY*)> parsed(
      EVP_PKEY_new_raw_public_key(EVP_PKEY_ED25519, nullptr, unsigned_data(key), key.size()),
      EVP_PKEY_free);
  const std::unique_ptr<EVP_MD_CTX, void (*)(EVP_MD_CTX*)> context(EVP_MD_CTX_new(),
                                                                   EVP_MD_CTX_free);
  const bool valid =
      parsed && context &&
      EVP_DigestVerifyInit(context.get(), nullptr, nullptr, nullptr, parsed.get()) == 1 &&
      EVP_DigestVerify(context.get(), unsigned_data(signature), signature.size(),
                       unsigned_data(message), message.size()) == 1;
  ERR_clear_error();
  return valid;
}

// As minisign prints it.
std::string shown(std::string id) {
  std::reverse(id.begin(), id.end());
  std::string hex = to_hex(id);
  for (char& c : hex) c = c >= 'a' ? static_cast<char>(c - 'a' + 'A') : c;
  return hex;
}

Error bad(std::string why) { return {Fault::kDamaged, std::move(why)}; }

}  // namespace

Result<PublicKey> PublicKey::parse(std::string_view text) {
  const auto lines = lines_of(text);
  const auto bytes =
      lines.size() == 1 ? decode(lines[0], kTagSize + kIdSize + kKeySize) : std::nullopt;
  if (!bytes || !bytes->starts_with("Ed"))
    return invalid("is not a minisign public key, which is 56 characters that start with RW");
  return PublicKey{bytes->substr(kTagSize, kIdSize), bytes->substr(kTagSize + kIdSize)};
}

Result<Signature> Signature::parse(std::string_view text, const std::vector<PublicKey>& trusted) {
  const Error malformed = bad("is not a minisign signature");
  const auto lines = lines_of(text);
  if (lines.size() != 3 || !lines[1].starts_with(kTrusted)) return malformed;
  const auto of_file = decode(lines[0], kTagSize + kIdSize + kSignatureSize);
  const auto of_comment = decode(lines[2], kSignatureSize);
  if (!of_file || !of_comment) return malformed;
  if (of_file->starts_with("Ed")) {
    return bad(
        "is in minisign's legacy form, which needs the whole file in memory; check it with "
        "minisign, or sign with minisign -H");
  }
  if (!of_file->starts_with("ED")) return malformed;
  const std::string id = of_file->substr(kTagSize, kIdSize);
  const auto key = std::find_if(trusted.begin(), trusted.end(),
                                [&](const PublicKey& candidate) { return candidate.id == id; });
  if (key == trusted.end())
    return bad("was made by the key " + shown(id) + ", which is not trusted");
  Signature signature;
  signature.key_ = key->bytes;
  signature.bytes_ = of_file->substr(kTagSize + kIdSize);
  signature.comment_ = lines[1].substr(kTrusted.size());
  if (!verify(key->bytes, *of_comment, signature.bytes_ + signature.comment_))
    return bad("has been altered since it was made");
  return signature;
}

std::string_view Signature::file_name() const {
  for (const std::string_view field : split(comment_, '\t')) {
    if (field.starts_with("file:")) return field.substr(5);
  }
  return {};
}

bool Signature::covers(std::string_view digest) const {
  return !digest.empty() && verify(key_, bytes_, digest);
}

FileDigest::FileDigest() : context_(EVP_MD_CTX_new(), EVP_MD_CTX_free) {
  if (!context_ || EVP_DigestInit_ex(context_.get(), EVP_blake2b512(), nullptr) != 1)
    context_.reset();  // as under FIPS; the digest is then empty
}

void FileDigest::update(std::string_view data) {
  if (context_) EVP_DigestUpdate(context_.get(), data.data(), data.size());
}

std::string FileDigest::finish() {
  std::string digest(EVP_MAX_MD_SIZE, '\0');
  unsigned size = 0;
  if (context_)
    EVP_DigestFinal_ex(context_.get(), reinterpret_cast<unsigned char*>(digest.data()), &size);
  return digest.substr(0, size);
}

}  // namespace tiercache::client::minisign
