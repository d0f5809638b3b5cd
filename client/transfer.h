// The bytes of one request, gathered from as many attempts and sources as it takes.
#pragma once

#include <optional>

#include "client/output.h"
#include "client/source.h"
#include "client/verifier.h"

namespace tiercache::client {

// Invariant: the output, the verifier and the report hold the same bytes, which are those of
// `version_` from `begin_` on. A source adds to them only once it has shown that its copy is that
// version; otherwise they are all dropped, or the transfer fails.
class Transfer final : private Receiver {
 public:
  // The references must outlive it.
  Transfer(const Options& options, const Request& request, const Name& name, Verifier verifier,
           Output& output)
      : options_(options),
        request_(request),
        name_(name),
        verifier_(std::move(verifier)),
        output_(output),
        refresh_(request.refresh) {}

  // Takes over what an earlier transfer left in the output. Call it first.
  Status recover();
  // Fetches what is missing, starting again if the object has changed and the output allows it.
  Status attempt(Source& source);
  // Verifies and commits, after an attempt that succeeded.
  Result<Report> finish();

  // Reports progress, and fails if the request is cancelled.
  Status on_wait() override;
  // Whether any source has begun to reply.
  bool started() const { return started_; }
  // The most bytes that it has held.
  uint64_t furthest() const { return furthest_; }
  // Whether the last attempt failed for a reason that no source can help.
  bool hopeless() const { return hopeless_; }
  // Whether it failed because the source's reply made no sense.
  bool misled() const { return misled_; }

 private:
  Status on_head(const Version& version, uint64_t offset, bool stale) override;
  Status on_data(uint64_t offset, std::string_view data, Tier found_at) override;

  Status fetch_rest(Source& source);
  Status start_again(const std::string& why);
  Status check_continuity(const Version& version, uint64_t offset);
  // Where the wanted bytes end, or may end while the size is unknown.
  uint64_t end() const;
  Status local(Status status);
  Error nonsense(const std::string& what);
  Error changed() const;

  const Options& options_;
  const Request& request_;
  const Name& name_;
  Verifier verifier_;
  Output& output_;

  std::optional<Version> version_;
  uint64_t begin_ = 0;
  Report report_;
  bool refresh_;
  bool started_ = false;
  uint64_t furthest_ = 0;
  int restarts_ = 0;

  // The fetch under way.
  RangeSpec asked_;
  bool resuming_ = false;
  std::optional<uint64_t> next_offset_;  // set by its first head
  bool wants_refresh_ = false;
  bool hopeless_ = false;
  bool misled_ = false;
};

}  // namespace tiercache::client
