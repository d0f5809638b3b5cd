// The cache core, as its front ends see it. It knows no protocol.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "cachenode/core/accounting.h"
#include "cachenode/core/mirrors.h"
#include "cachenode/core/reader.h"
#include "cachenode/core/upstream.h"
#include "cachenode/store/store.h"

namespace tiercache {

struct Reply {
  BindingPtr binding;
  std::optional<uint64_t> size;  // may be known where the binding's is not yet
  store::ObjectPtr object;       // null if this node does not store it
  // Null for HEAD, for `unchanged`, and for another version than Request::content_id. It reads any
  // range if binding->ranged, and else the one that was asked for; everything, if the status is not
  // 200 or the size is unknown.
  std::unique_ptr<Reader> body;
  bool unchanged = false;  // Request::known is current
  bool stale = false;
  Hop hop;                    // this node's, without its name
  std::vector<Hop> upstream;  // the one nearest the origin first
  Headers personal;           // from the origin for this client alone, beside the binding's

  // The bytes that `body` has for a request of `range`.
  ByteRange extent(const RangeSpec& range) const;
};

// Thread-safe; coroutines run on any loop. It must outlive the loops' work.
class Cache {
 public:
  struct Options {
    std::string node_name;  // a token, for people
    std::string node_id;    // unique, for finding loops
    Tier tier = Tier::kStub;
    uint64_t name_memory = 16 * kMiB;
    size_t max_fills = 1024;
    bool guard_repositories = true;
    Mirrors mirrors;
  };
  // Nothing in it is secret: the name is redacted, and the binding has no headers.
  struct Listed {
    std::string name;
    Binding binding;
    uint64_t held_bytes = 0;
    uint64_t saved_bytes = 0;
    bool pinned = false;
  };
  struct Page {
    std::vector<Listed> entries;
    std::string next_token;  // empty on the last page
  };

  Cache(Options options, store::Store& store, Upstream& upstream, DiskPool& disk,
        Accounting& accounting);
  ~Cache();

  // Returns once the reply's version is settled and its first missing byte, if any, is on its way.
  // Whatever status the origin gave is a reply; an error means that there is none. If the request
  // is only_if_cached and cannot be met, the error is kNotFound.
  Task<Result<Reply>> open(Request request);

  // Up to `limit` of the URLs under `prefix` that have bytes here, in order. Fails with kInvalid.
  Task<Result<Page>> list(std::string prefix, std::string token, size_t limit);

  const Options& options() const;
  Accounting& accounting() const;
  // Whether slow readers should let go of the bytes that they hold.
  bool short_of_memory() const;
  size_t active_fills() const;
  // For front ends that put objects into the store themselves.
  Core& core() const { return *core_; }

 private:
  std::unique_ptr<Core> core_;
};

}  // namespace tiercache
