// Requests, and the interface through which the core fetches what it lacks.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "cachenode/core/async.h"
#include "cachenode/core/model.h"
#include "cachenode/store/bytes.h"
#include "common/range.h"
#include "common/result.h"

namespace tiercache {

struct Chunk {
  Bytes bytes;  // empty at the end
  Tier found_at = Tier::kOrigin;
};

// A body, read in order by one coroutine. Destroy it on its loop; that cancels the transfer.
class Stream {
 public:
  virtual ~Stream() = default;
  // Waits a bounded time. A chunk lies within one block of its object. A body that is cut short
  // ends in an error, never in an empty chunk.
  virtual Task<Result<Chunk>> next() = 0;
  // How many bytes beyond those returned may be on their way. What was allowed earlier stays so.
  virtual void allow(uint64_t /*bytes*/) {}
  // After an error: whether it was passed on by a sender that is itself in order.
  virtual bool failed_further_up() const { return false; }
};

struct Request {
  std::string name;  // canonical
  std::string method = "GET";
  Headers headers;  // end to end; see remove_cache_headers()
  RangeSpec range;
  Demands demands;
  bool follow_redirects = true;   // temporary ones
  std::vector<std::string> path;  // the IDs of the nodes that it has passed
  bool relayed = false;           // it comes from a child node
  std::string content_id;         // it wants bytes of this version only
  bool keep_version = false;      // the reply must not move to another version mid-way
  // What the asker holds. With `content_id` it describes that version; without, the request is
  // conditional.
  BindingPtr known;
  std::shared_ptr<Stream> body;
  std::optional<uint64_t> body_size;
  uint64_t client = 0;              // for the policy
  uint64_t allowance = kBlockSize;  // the answer's first Stream::allow()

  bool is_read() const { return method == "GET" || method == "HEAD"; }
};

// Removes the headers that the cache sets for itself: Host and Expect, and for GET and HEAD those
// for ranges, conditions and encodings, which would otherwise shape what everyone gets. A request
// with credentials keeps If-None-Match and If-Modified-Since, since its reply is seldom stored.
void remove_cache_headers(Request& request);

struct Answer {
  Binding binding;
  bool unchanged = false;  // Request::known is current, and `binding` renews it
  bool stale = false;
  // Absent for HEAD, for `unchanged`, and perhaps for another version than Request::content_id.
  std::unique_ptr<Stream> body;
  // What `body` has. It starts no later than the range asked for, and may end anywhere.
  ByteRange range;
  std::vector<Hop> hops;
};

// Thread-safe; calls come from any loop.
class Upstream {
 public:
  virtual ~Upstream() = default;
  // Waits a bounded time for the head of the answer. Any status of the origin's is an answer, and
  // a range of the object has status 200. Fails with kChanged if `content_id` cannot be had.
  virtual Task<Result<Answer>> open(const Request& request) = 0;
};

}  // namespace tiercache
