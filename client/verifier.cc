#include "client/verifier.h"

#include "common/text.h"

namespace tiercache::client {
namespace {

constexpr std::string_view kSha256 = "sha256:";
constexpr std::string_view kSha1 = "urn:sha1:";

}  // namespace

Result<Verifier> Verifier::create(const Request& request, const Name& name) {
  Verifier verifier;
  verifier.shown_name_ = redacted(name.text);
  if (!request.sha256.empty()) {
    std::string_view hex = trim(request.sha256);
    if (istarts_with(hex, kSha256)) hex.remove_prefix(kSha256.size());
    const auto digest = Name::parse(std::string(kSha256) + std::string(hex));
    if (!digest)
      return invalid(quoted(request.sha256) + " is not a SHA-256 digest of 64 hex digits");
    verifier.expected_ = digest->text;
  }
  const bool may_be_whole = request.range.from_end || request.range.offset == 0;
  if (may_be_whole && (name.text.starts_with(kSha256) || name.text.starts_with(kSha1))) {
    verifier.digest_name_ = name.text;
  }
  verifier.restart();
  return verifier;
}

void Verifier::require(minisign::Signature signature) {
  signature_ = std::move(signature);
  restart();
}

void Verifier::restart() {
  if (signature_) signed_digest_.emplace();
  if (!expected_.empty() || digest_name_.starts_with(kSha256)) sha256_.emplace();
  if (digest_name_.starts_with(kSha1)) sha1_.emplace(Digest::Kind::kSha1);
}

void Verifier::update(std::string_view data) {
  if (sha256_) sha256_->update(data);
  if (sha1_) sha1_->update(data);
  if (signed_digest_) signed_digest_->update(data);
}

bool Verifier::rules_out(const std::string& digest) const {
  return !expected_.empty() && !digest.empty() && digest != expected_;
}

Error Verifier::mismatch(const std::string& digest) const {
  return {Fault::kDamaged, "checksum mismatch: " + shown_name_ + " has " + printable(digest) +
                               ", not the expected " + expected_};
}

Result<std::string> Verifier::finish(bool whole) {
  const std::string digest = sha256_ ? sha256_name(sha256_->finish()) : "";
  if (rules_out(digest)) return mismatch(digest);
  if (whole && !digest_name_.empty()) {
    const std::string found = sha1_ ? sha1_name(sha1_->finish()) : digest;
    if (found != digest_name_) {
      return Error{Fault::kDamaged,
                   "checksum mismatch: the bytes sent for " + digest_name_ + " have " + found};
    }
  }
  if (signature_ && !signature_->covers(signed_digest_->finish()))
    return Error{Fault::kDamaged,
                 "the bytes of " + shown_name_ + " are not those that were signed"};
  return digest;
}

}  // namespace tiercache::client
