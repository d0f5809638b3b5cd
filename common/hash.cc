#include "common/hash.h"

#include <openssl/evp.h>
#include <openssl/rand.h>
#include <xxhash.h>

#include <stdexcept>

// Debian's library has variants that pick AVX2 or AVX-512 at run time. They are declared weak
// because other builds lack them.
extern "C" {
[[gnu::weak]] XXH64_hash_t XXH3_64bits_withSeed_dispatch(const void*, size_t, XXH64_hash_t);
[[gnu::weak]] XXH_errorcode XXH3_128bits_update_dispatch(XXH3_state_t*, const void*, size_t);
}

namespace tiercache {
namespace {

std::string digest_of(Digest::Kind kind, std::string_view data) {
  Digest digest(kind);
  digest.update(data);
  return digest.finish();
}

}  // namespace

uint64_t xxh3(std::string_view data, uint64_t seed) {
  const auto hash =
      XXH3_64bits_withSeed_dispatch ? XXH3_64bits_withSeed_dispatch : XXH3_64bits_withSeed;
  return hash(data.data(), data.size(), seed);
}

RunningChecksum::RunningChecksum()
    : state_(XXH3_createState(), [](XXH3_state_t* state) { XXH3_freeState(state); }) {
  if (!state_) throw std::bad_alloc();
  XXH3_128bits_reset(state_.get());
}

void RunningChecksum::update(std::string_view data) {
  const auto add =
      XXH3_128bits_update_dispatch ? XXH3_128bits_update_dispatch : XXH3_128bits_update;
  add(state_.get(), data.data(), data.size());
}

bool RunningChecksum::operator==(const RunningChecksum& other) const {
  return XXH128_isEqual(XXH3_128bits_digest(state_.get()),
                        XXH3_128bits_digest(other.state_.get())) != 0;
}

Digest::Digest(Kind kind) : context_(EVP_MD_CTX_new(), EVP_MD_CTX_free) {
  const EVP_MD* algorithm = kind == Kind::kSha1 ? EVP_sha1() : EVP_sha256();
  if (!context_ || EVP_DigestInit_ex(context_.get(), algorithm, nullptr) != 1) {
    throw std::runtime_error("OpenSSL cannot start a digest");
  }
}

void Digest::update(std::string_view data) {
  EVP_DigestUpdate(context_.get(), data.data(), data.size());
}

std::string Digest::finish() {
  std::string digest(EVP_MAX_MD_SIZE, '\0');
  unsigned size = 0;
  EVP_DigestFinal_ex(context_.get(), reinterpret_cast<unsigned char*>(digest.data()), &size);
  digest.resize(size);
  return digest;
}

std::string sha256(std::string_view data) { return digest_of(Digest::Kind::kSha256, data); }
std::string sha1(std::string_view data) { return digest_of(Digest::Kind::kSha1, data); }

std::string random_bytes(size_t count) {
  std::string bytes(count, '\0');
  if (RAND_bytes(reinterpret_cast<unsigned char*>(bytes.data()), static_cast<int>(count)) != 1) {
    throw std::runtime_error("OpenSSL has no random bytes");
  }
  return bytes;
}

}  // namespace tiercache
