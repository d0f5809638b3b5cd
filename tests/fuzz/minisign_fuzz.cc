// An input is a public key, a NUL, and a signature.
#include <cstdint>
#include <cstdlib>

#include "client/minisign.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace tiercache::client::minisign;
  const std::string_view input(reinterpret_cast<const char*>(data), size);
  const size_t end = input.find('\0');
  const auto key = PublicKey::parse(input.substr(0, end));
  if (!key) return 0;
  if (key->id.size() != 8 || key->bytes.size() != 32) std::abort();
  const auto signature = Signature::parse(input.substr(end + 1), {*key});
  if (signature && signature->comment().find(signature->file_name()) == input.npos) std::abort();
  if (signature && signature->covers("")) std::abort();
  return 0;
}
