// The client library: fetches files through a network of caches, or from their origins.
//
//   auto client = tiercache::client::Client::create({});
//   if (!client) return fail(client.error());
//   auto report = client->download({.name = "https://example.org/model.bin"}, "model.bin");
//
// Calls block, and return their errors. Callbacks run on the calling thread and must not throw.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/range.h"
#include "common/result.h"
#include "common/tier.h"
#include "common/units.h"

namespace tiercache::client {

struct Options {
  // "host:port", or an SRV name if it starts with "_"; no other source is then used. If empty, the
  // client tries _tiercache._tcp.<search domain> and then localhost, and goes to the origin if that
  // is on its own network or no cache answers.
  std::string cache;
  // Never use a cache, even if one is named.
  bool direct = false;
  // Each is "IP:PORT" or "IP". Those of /etc/resolv.conf if empty.
  std::vector<std::string> dns_servers;
  // PEM certificates to trust beside the system's, for origins that the client reaches itself.
  std::string origin_ca_file;
  // How long a cache or an origin may be silent.
  Millis timeout{15'000};
  // How often in a row a broken transfer is taken up again without gaining a byte.
  unsigned retries = 5;
  // Told of trouble that a call works around.
  std::function<void(const std::string&)> on_warning;
  // PEM files. With an authority, caches are reached over TLS only, and the certificate, if there
  // is one, is shown to them. Its key may be in the same file.
  std::string tls_ca_file;
  std::string tls_certificate_file;
  std::string tls_key_file;
};

struct Header {
  std::string name;
  std::string value;
};

struct Progress {
  uint64_t bytes = 0;             // falls back to 0 if the transfer starts again
  uint64_t resumed_bytes = 0;     // the part of `bytes` that an earlier download left
  std::optional<uint64_t> total;  // absent until known
};

struct Request {
  // An http, https or ftp URL, or a content ID. A "sha256:" or "urn:sha1:" name is verified when
  // the whole object is read.
  std::string name;
  RangeSpec range;
  // In hex: the digest that the delivered bytes must have, or the call fails with kDamaged.
  std::string sha256;
  // For the origin, such as Authorization.
  std::vector<Header> headers;
  // Have the origin confirm a cached copy, however fresh it is.
  bool refresh = false;
  // Called as bytes arrive, and about once a second or more while a reply is awaited.
  std::function<void(const Progress&)> on_progress;
  // Once set, by any thread or a signal handler, download() and read() fail soon with kLocal.
  const std::atomic<bool>* cancel = nullptr;
  // Minisign public keys, each the text of a .pub file or its second line. If there are any, one of
  // them must have signed the whole file, or the call fails with kDamaged. No byte is delivered
  // before that is known: a stream is held back in $TMPDIR or /var/tmp.
  std::vector<std::string> trusted_keys;
  // The text of the .minisig file. If empty it is fetched from `signature_name`, or else from
  // beside the file, and must then not have been made for a file of another name.
  std::string signature;
  std::string signature_name;
};

// How a transfer went.
struct Report {
  uint64_t bytes = 0;
  uint64_t resumed_bytes = 0;  // the part of `bytes` that an earlier download left
  // The other bytes by where they were found, indexed by tier_index().
  std::array<uint64_t, kTiers.size()> from{};
  // The whole object's digest ("sha256:…") if known, else its version ("ver:…").
  std::string content_id;
  std::string cache;            // the one that finished the transfer; empty if the origin did
  std::string path;             // the file that download() wrote
  bool stale = false;           // the copy had expired, and its origin had not confirmed it
  std::string trusted_comment;  // of the signature that was verified
};

// What one node did with a request.
struct Hop {
  std::string node;
  Tier tier = Tier::kStub;
  std::string outcome;  // "hit", "stale", or why it asked upstream
};

// A name as a cache knows it.
struct Entry {
  std::string name;
  std::string content_id;  // as in Report
  std::optional<uint64_t> size;
  uint64_t cached_bytes = 0;
  Millis ttl{};  // negative once expired
  // In a listing: served less fetched since the cache started, and whether it is exempt from
  // eviction.
  uint64_t saved_bytes = 0;
  bool pinned = false;
};

struct Description {
  Entry entry;
  std::string cache;  // empty if the origin answered; cached_bytes and ttl are then 0
  bool stale = false;
  std::vector<Header> headers;  // the origin's
  std::vector<Hop> hops;        // the node nearest the origin first
};

// Thread-safe. Keep one for many requests: it holds connections, DNS answers and caches' health.
class Client {
 public:
  // Uses no network. Fails with kInvalid.
  static Result<Client> create(Options options);
  Client(Client&&) noexcept;
  Client& operator=(Client&&) noexcept;
  ~Client();

  // Puts the bytes at `path` once they are whole and verified, and leaves `path` alone otherwise.
  // What has arrived by a failure stays beside it, and the next call continues from there if the
  // version is provably the same. A directory gets a file named after the URL; a device or a FIFO
  // is written in place, as by read().
  Result<Report> download(const Request& request, const std::string& path) const;

  // Hands the bytes to `consume` in order, each once and all of one version: if that version is
  // gone midway, it fails with kChanged. They are whole and verified only if the call succeeds. An
  // error from `consume` ends the call and is returned.
  Result<Report> read(const Request& request,
                      const std::function<Status(std::string_view)>& consume) const;
  // The same into an open file descriptor, which stays open.
  Result<Report> read(const Request& request, int fd) const;

  // Tells about a name without fetching it. Uses the request's name, headers and refresh.
  Result<Description> stat(const Request& request) const;

  // Visits a cache's URLs that start with `prefix`, in byte order, until `visit` returns false.
  Status list(const std::string& prefix, const std::function<bool(const Entry&)>& visit) const;

 private:
  struct State;
  explicit Client(std::unique_ptr<State> state);

  std::unique_ptr<State> state_;
};

}  // namespace tiercache::client
