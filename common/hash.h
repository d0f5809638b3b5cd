// Checksums and digests. Digests are raw bytes; see to_hex.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

struct evp_md_ctx_st;
struct XXH3_state_s;

namespace tiercache {

// Fast, stable across machines and releases, and no defence against an adversary.
uint64_t xxh3(std::string_view data, uint64_t seed = 0);

// XXH3 (128 bits) of data that comes in parts.
class RunningChecksum {
 public:
  RunningChecksum();
  void update(std::string_view data);
  bool operator==(const RunningChecksum& other) const;

 private:
  std::unique_ptr<XXH3_state_s, void (*)(XXH3_state_s*)> state_;
};

// A cryptographic digest of data that comes in parts.
class Digest {
 public:
  enum class Kind { kSha1, kSha256 };

  explicit Digest(Kind kind = Kind::kSha256);
  void update(std::string_view data);
  // Call once.
  std::string finish();

 private:
  std::unique_ptr<evp_md_ctx_st, void (*)(evp_md_ctx_st*)> context_;
};

std::string sha256(std::string_view data);
std::string sha1(std::string_view data);

// Unpredictable bytes.
std::string random_bytes(size_t count);

}  // namespace tiercache
