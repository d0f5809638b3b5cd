#include "proto/credentials.h"

#include <openssl/err.h>
#include <openssl/pem.h>

#include <algorithm>
#include <memory>

#include "common/text.h"
#include "common/text_file.h"
#include "common/units.h"

namespace tiercache {
namespace {

constexpr size_t kShortestToken = 16;
constexpr size_t kLongestToken = 512;

using Bio = std::unique_ptr<BIO, int (*)(BIO*)>;
using Certificate = std::unique_ptr<X509, void (*)(X509*)>;

Bio reading(std::string_view text) {
  return {BIO_new_mem_buf(text.data(), static_cast<int>(text.size())), BIO_free};
}

// Instead of asking for one on the terminal.
int no_password(char* /*buffer*/, int /*size*/, int /*writing*/, void* /*user*/) { return -1; }

// Empty unless all are whole, since a file that is being written may end anywhere.
std::vector<Certificate> certificates_in(std::string_view pem) {
  std::vector<Certificate> found;
  const Bio input = reading(pem);
  while (X509* next = PEM_read_bio_X509(input.get(), nullptr, no_password, nullptr))
    found.emplace_back(next, X509_free);
  if (ERR_GET_REASON(ERR_peek_last_error()) != PEM_R_NO_START_LINE) found.clear();
  ERR_clear_error();
  return found;
}

Result<Certificate> read_certificates(const std::string& path, std::string& pem) {
  auto text = read_text_file(path, kMiB);
  if (!text) return text.error();
  pem = *std::move(text);
  std::vector<Certificate> found = certificates_in(pem);
  if (found.empty()) return invalid(printable(path) + " holds no whole certificate in PEM form");
  return std::move(found.front());
}

Status read_identity(const CredentialFiles& files, Credentials& credentials) {
  const auto certificate = read_certificates(files.certificate, credentials.certificate);
  if (!certificate) return certificate.error();
  tm end{};
  ASN1_TIME_to_tm(X509_get0_notAfter(certificate->get()), &end);
  credentials.expiry = std::chrono::sys_seconds(std::chrono::seconds(timegm(&end)));

  const std::string& key_path = files.key.empty() ? files.certificate : files.key;
  auto pem = read_text_file(key_path, kMiB);
  if (!pem) return pem.error();
  credentials.key = *std::move(pem);
  const std::unique_ptr<EVP_PKEY, void (*)(EVP_PKEY*)> key(
      PEM_read_bio_PrivateKey(reading(credentials.key).get(), nullptr, no_password, nullptr),
      EVP_PKEY_free);
  const bool matches = key && X509_check_private_key(certificate->get(), key.get()) == 1;
  ERR_clear_error();
  if (!key) return invalid(printable(key_path) + " holds no unencrypted private key in PEM form");
  if (matches) return {};
  return invalid("the key in " + printable(key_path) + " is not that of the certificate in " +
                 printable(files.certificate));
}

Status read_tokens(const std::string& path, std::vector<std::string>& tokens) {
  const auto text = read_text_file(path, 64 * kKiB);
  if (!text) return text.error();
  for (const std::string_view line : split(*text, '\n')) {
    if (line.starts_with('#')) continue;
    if (line.size() < kShortestToken || line.size() > kLongestToken ||
        std::any_of(line.begin(), line.end(), [](char c) { return c <= ' ' || c > '~'; })) {
      const auto number = 1 + std::count(text->data(), line.data(), '\n');
      return invalid(printable(path) + ":" + std::to_string(number) +
                     ": a token is 16 to 512 ASCII characters without spaces, such as the output "
                     "of `openssl rand -hex 32`");
    }
    tokens.emplace_back(line);
  }
  return tokens.empty() ? invalid(printable(path) + " holds no token") : Status();
}

}  // namespace

Result<Credentials> load_credentials(const CredentialFiles& files) {
  if (files.certificate.empty() && !files.key.empty()) return invalid("tls-key needs tls-cert");
  if (files.authorities.empty() && !files.certificate.empty())
    return invalid("tls-cert needs tls-ca, the authority that the other end is checked against");
  Credentials credentials;
  if (!files.authorities.empty()) {
    const auto first = read_certificates(files.authorities, credentials.authorities);
    if (!first) return first.error();
  }
  Status status = files.certificate.empty() ? Status() : read_identity(files, credentials);
  if (status && !files.tokens.empty()) status = read_tokens(files.tokens, credentials.tokens);
  if (!status) return status.error();
  return credentials;
}

bool may_administer(std::string_view certificate_pem) {
  const std::vector<Certificate> chain = certificates_in(certificate_pem);
  if (chain.empty()) return false;
  const X509_NAME* subject = X509_get_subject_name(chain.front().get());
  for (int at = -1;
       (at = X509_NAME_get_index_by_NID(subject, NID_organizationalUnitName, at)) >= 0;) {
    const ASN1_STRING* value = X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, at));
    const std::string_view unit(reinterpret_cast<const char*>(ASN1_STRING_get0_data(value)),
                                ASN1_STRING_length(value));
    if (unit == "tiercache-node" || unit == "tiercache-admin") return true;
  }
  return false;
}

}  // namespace tiercache
