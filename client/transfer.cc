#include "client/transfer.h"

#include <algorithm>
#include <utility>

namespace tiercache::client {
namespace {

constexpr int kMaxRestarts = 3;

}  // namespace

Status Transfer::recover() {
  const auto held = output_.recover([this](std::string_view data) { verifier_.update(data); });
  if (!held) {
    verifier_.restart();
    return output_.rewind();
  }
  version_ = held->version;
  begin_ = held->begin;
  furthest_ = report_.bytes = report_.resumed_bytes = held->length;
  return {};
}

Status Transfer::attempt(Source& source) {
  hopeless_ = misled_ = false;
  if (report_.bytes > 0 && !source.can_confirm(*version_)) {
    const std::string why =
        "nothing shows that " + redacted(name_.text) + " is still the same file";
    if (!output_.can_rewind()) {
      return Error{Fault::kUnavailable, "the transfer broke off and cannot be resumed: " + why};
    }
    if (Status dropped = start_again(why); !dropped) return dropped;
  }
  for (;;) {
    Status status = fetch_rest(source);
    if (status || hopeless_) return status;
    if (std::exchange(wants_refresh_, false)) {
      refresh_ = true;
      continue;
    }
    if (status.error().fault != Fault::kChanged) return status;
    if (++restarts_ > kMaxRestarts || (report_.bytes > 0 && !output_.can_rewind())) return status;
    if (Status dropped = start_again(changed().message); !dropped) return dropped;
  }
}

Status Transfer::fetch_rest(Source& source) {
  resuming_ = report_.bytes > 0;
  next_offset_.reset();
  asked_ = request_.range;
  if (resuming_) {
    // If nothing may be missing, the last byte is asked for again: only a reply that ends well
    // shows that the file is whole.
    const uint64_t missing = begin_ + report_.bytes;
    asked_ = RangeSpec::of({version_->size && missing < end() ? missing : missing - 1, end()});
  }
  Status status =
      source.fetch({request_, name_, asked_, refresh_, resuming_ ? version_ : std::nullopt}, *this);
  report_.cache = source.cache();
  if (!status) {
    const bool shrank = resuming_ && !hopeless_ && status.error().fault == Fault::kOutOfRange;
    return shrank ? changed() : status;
  }
  if (!next_offset_) return nonsense("is empty");
  if (version_->size && *next_offset_ != end()) {
    return nonsense("ends at byte " + std::to_string(*next_offset_) + " rather than " +
                    std::to_string(end()));
  }
  return {};
}

Status Transfer::start_again(const std::string& why) {
  if (report_.bytes > 0 && options_.on_warning) options_.on_warning(why + "; starting again");
  version_.reset();
  report_ = {};
  verifier_.restart();
  return local(output_.rewind());
}

Status Transfer::on_head(const Version& version, uint64_t offset, bool stale) {
  started_ = true;
  if (Status continuous = check_continuity(version, offset); !continuous) return continuous;
  // A cache's copy that cannot pass is not worth fetching, but the origin may have a newer one.
  if (request_.range.whole() && verifier_.rules_out(version.digest)) {
    wants_refresh_ = !refresh_ && !next_offset_ && !is_content_id(name_.text);
    hopeless_ = !wants_refresh_;
    return verifier_.mismatch(version.digest);
  }
  if (!next_offset_) {
    next_offset_ = version.size ? asked_.within(*version.size).begin : offset;
    if (!resuming_) begin_ = *next_offset_;
  }
  const auto known_size = resuming_ ? version_->size : std::nullopt;
  version_ = version;
  if (!version.size) version_->size = known_size;
  report_.stale = stale;
  if (Status labelled = local(output_.label(*version_, begin_)); !labelled) return labelled;
  return on_wait();
}

Status Transfer::check_continuity(const Version& version, uint64_t offset) {
  // A node that moves to another version vouches for this fetch's bytes, not for earlier ones.
  if (resuming_ && !version_->same_as(version)) return changed();
  const RangeSpec& range = request_.range;
  if (!version.size) {
    if (next_offset_ || asked_.from_end || offset == asked_.offset) return {};
    return nonsense("starts at byte " + std::to_string(offset));
  }
  if (resuming_ || next_offset_) {
    const ByteRange wanted = range.within(*version.size);
    if (wanted.begin != begin_ || wanted.size() < report_.bytes) return changed();
  }
  if (range.whole() || range.from_end || range.offset < *version.size) return {};
  return Error{Fault::kOutOfRange, "the range starts past the end of " + redacted(name_.text) +
                                       ", which has " + std::to_string(*version.size) + " bytes"};
}

Status Transfer::on_data(uint64_t offset, std::string_view data, Tier found_at) {
  if (offset != next_offset_ || offset > end() || data.size() > end() - offset) {
    return nonsense("has unexpected bytes at offset " + std::to_string(offset));
  }
  *next_offset_ += data.size();
  data.remove_prefix(std::min<uint64_t>(begin_ + report_.bytes - offset, data.size()));
  if (data.empty()) return {};
  if (Status written = local(output_.write(data)); !written) return written;
  verifier_.update(data);
  report_.bytes += data.size();
  report_.from.at(tier_index(found_at)) += data.size();
  furthest_ = std::max(furthest_, report_.bytes);
  return on_wait();
}

Status Transfer::on_wait() {
  if (request_.on_progress) {
    Progress progress{report_.bytes, report_.resumed_bytes};
    if (version_ && version_->size) progress.total = end() - begin_;
    request_.on_progress(progress);
  }
  return request_.cancel != nullptr && *request_.cancel ? local(cancelled()) : Status();
}

Result<Report> Transfer::finish() {
  const RangeSpec& range = request_.range;
  if (report_.bytes == 0 && !range.whole() && !range.from_end) {
    return Error{Fault::kOutOfRange, "the range starts past the end of " + redacted(name_.text)};
  }
  const bool whole = range.whole() || report_.bytes == version_.value().size;
  const auto digest = verifier_.finish(whole);
  if (!digest) {
    (void)output_.rewind();  // the mismatch is the error to report
    return digest.error();
  }
  if (const Status committed = output_.commit(); !committed) return committed.error();
  report_.content_id = whole && !digest->empty() ? *digest : version_->content_id();
  return report_;
}

uint64_t Transfer::end() const {
  const RangeSpec& range = request_.range;
  if (version_ && version_->size) return range.within(*version_->size).end;
  return RangeSpec{begin_, range.length}.within(kNoEnd).end;
}

Status Transfer::local(Status status) {
  hopeless_ |= !status;
  return status;
}

Error Transfer::nonsense(const std::string& what) {
  misled_ = true;
  return {Fault::kUnavailable, "the reply for " + redacted(name_.text) + " " + what};
}

Error Transfer::changed() const {
  return {Fault::kChanged, redacted(name_.text) + " changed after its first bytes were read"};
}

}  // namespace tiercache::client
