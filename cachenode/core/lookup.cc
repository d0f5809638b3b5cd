#include "cachenode/core/lookup.h"

#include "cachenode/core/core.h"
#include "cachenode/log.h"
#include "common/name.h"
#include "common/text.h"

namespace tiercache {
namespace {

using namespace std::chrono_literals;

constexpr unsigned kMostSteps = 10;
constexpr unsigned kMostWaits = 2;
constexpr Millis kLongestWaitForHashes = 5s;

const Error kStartAgain{Fault::kChanged, "the file keeps changing at its origin"};

bool is_down(const Error& error) {
  return error.fault != Fault::kChanged && error.fault != Fault::kNotFound &&
         error.fault != Fault::kInvalid && error.fault != Fault::kForbidden;
}

std::optional<Error> outage_in(const Result<Answer>& answer) {
  if (!answer) return is_down(answer.error()) ? std::optional(answer.error()) : std::nullopt;
  if (!is_outage(answer->binding.status)) return std::nullopt;
  // kOverloaded tells waiters that there is a reply to be had, if they ask for themselves.
  return Error{Fault::kOverloaded, "the origin answered " + std::to_string(answer->binding.status)};
}

// Ends a resolution, however its leader's coroutine ends.
class Leadership {
 public:
  explicit Leadership(NameEntry* entry) : entry_(entry) {}
  Leadership(const Leadership&) = delete;
  ~Leadership() { finish(std::nullopt); }
  void finish(std::optional<Error> failure) {
    if (entry_) std::exchange(entry_, nullptr)->finish_resolution(std::move(failure));
  }

 private:
  NameEntry* entry_;
};

}  // namespace

Lookup::Lookup(Core& core, std::shared_ptr<const Request> request)
    : core_(core), request_(std::move(request)) {
  reply_.hop.tier = core.options.tier;
}

Task<Result<Reply>> Lookup::run() {
  entry_ = core_.names.cached(request_->name);
  if (!entry_) entry_ = co_await core_.names.load(request_->name);
  if (!request_->is_read()) co_return co_await forward();
  // A file that has just arrived gets its digest a moment later.
  for (Millis waited{0}; request_->name.starts_with("sha256:") && !entry_->newest() &&
                         !core_.hasher.idle() && waited < kLongestWaitForHashes;
       waited += 10ms) {
    core_.hasher.hurry();
    co_await sleep_for(10ms);
  }
  for (unsigned step = 0; step < kMostSteps; ++step) {
    Result<Reply> reply = co_await take_step(step == 0);
    if (reply || reply.error().fault != Fault::kChanged) co_return reply;
  }
  co_return kStartAgain;
}

Task<Result<Reply>> Lookup::take_step(bool first_look) {
  const Variant held = entry_->select(request_->headers, request_->follow_redirects);
  const Step step = judge(held, first_look);
  if (step == Step::kServe) co_return co_await serve(held);
  if (step == Step::kServeAndRefresh) {
    if (!entry_->join_or_lead(Wakeup())) spawn(this_loop(), refresh(core_, request_, entry_, held));
    co_return stale_reply(held);
  }
  if (request_->demands.only_if_cached) {
    co_return Error{Fault::kNotFound, "it is not cached, and only a cached copy was asked for"};
  }
  // A request waits for another's answer once, and again if that brought no bytes, as for HEAD.
  // Then it asks for itself, so a crowd is never let through one by one.
  const bool conditional = step == Step::kRevalidate;
  if (waits_++ >= (conditional ? 1 : kMostWaits) || request_->demands.no_store ||
      !entry_->worth_waiting(has_credentials(request_->headers))) {
    co_return co_await consult_upstream(held, conditional, false);
  }
  const Wakeup wakeup;
  const auto resolution = entry_->join_or_lead(wakeup);
  if (!resolution) co_return co_await consult_upstream(held, conditional, true);

  const Millis patience = request_->relayed ? kRelayPatience : Wakeup::kForever;
  const bool answered = co_await wakeup.wait(patience);
  if (!answered || resolution->failure) waits_ = kMostWaits;
  if (answered && resolution->failure) {
    if (can_serve_stale(held)) co_return stale_reply(held);
    const Fault fault = resolution->failure->fault;
    if (fault == Fault::kUnavailable || fault == Fault::kTimeout) {
      if (std::exchange(tried_again_, true)) co_return *resolution->failure;
      // The outage may have ended before this request came. All who waited share one more attempt.
      waits_ = 0;
    }
  }
  reply_.hop.collapsed = true;
  must_fetch_ = false;
  co_return kStartAgain;
}

Lookup::Step Lookup::judge(const Variant& variant, bool first_look) {
  Outcome& outcome = reply_.hop.outcome;
  if (!variant) {
    if (first_look) outcome = entry_->newest() ? Outcome::kVaryMiss : Outcome::kUriMiss;
    return Step::kFetch;
  }
  if (must_fetch_) return Step::kFetch;
  if (is_content_id(request_->name)) return Step::kServe;
  const Binding& binding = *variant.binding;
  // A child that is filling a gap has its own binding, and wants only that version's bytes.
  const bool pinned = request_->relayed && !request_->content_id.empty();
  if (pinned && (binding.is(request_->content_id) || avoid_gaps_)) return Step::kServe;
  Step step = judge_freshness(binding);
  if (pinned && first_look) {
    outcome = Outcome::kRequest;
    step = Step::kRevalidate;
  }
  return step == Step::kRevalidate && !binding.has_validator && !request_->known ? Step::kFetch
                                                                                 : step;
}

Lookup::Step Lookup::judge_freshness(const Binding& binding) {
  const Demands& demands = request_->demands;
  const Time time = now();
  const auto because = [&](Outcome reason) {
    reply_.hop.outcome = reason;
    return Step::kRevalidate;
  };
  const auto exceeds = [&](Time since, const std::optional<Millis>& limit) {
    return limit && time - since >= *limit;
  };
  // Without its credentials, a client may have been sent to an error or a login page.
  const bool personal =
      (binding.status != 200 || binding.redirected) && has_credentials(request_->headers);
  if (demands.no_cache || demands.no_store || personal || exceeds(binding.born, demands.max_age) ||
      exceeds(binding.checked, demands.checked_within) ||
      (demands.min_fresh && binding.expires - time < *demands.min_fresh)) {
    return because(Outcome::kRequest);
  }
  if (binding.checked > time + 1s) return because(Outcome::kExpired);  // the clock was set back
  if (binding.checked < confirm_since()) return because(Outcome::kRepository);
  if (time < binding.expires) return Step::kServe;
  const Millis staleness = time - binding.expires;
  if (binding.must_revalidate) return because(Outcome::kExpired);
  if (demands.max_stale && staleness <= *demands.max_stale) {
    reply_.stale = true;
    return Step::kServe;
  }
  const bool refreshable =
      staleness < binding.stale_while_revalidate && !demands.max_age &&
      can_serve_stale(entry_->select(request_->headers, request_->follow_redirects));
  return refreshable ? Step::kServeAndRefresh : because(Outcome::kExpired);
}

Time Lookup::confirm_since() const {
  return core_.options.guard_repositories ? core_.repositories.confirm_since(request_->name)
                                          : Time();
}

bool Lookup::wants_body(const Binding& binding) const {
  if (request_->method == "HEAD") return false;
  if (!request_->content_id.empty()) return binding.is(request_->content_id);
  return !request_->known || !request_->known->same_content(binding);
}

ByteRange Lookup::wanted(const Variant& variant) const {
  return Reply{variant.binding, variant.object->size()}.extent(request_->range);
}

bool Lookup::can_serve_stale(const Variant& variant) const {
  if (!variant || request_->demands.no_cache) return false;
  const Binding& binding = *variant.binding;
  const Millis staleness = now() - binding.expires;
  const Millis allowed = binding.must_revalidate
                             ? 0ms
                             : std::max(binding.stale_if_error, binding.stale_while_revalidate);
  return staleness < allowed &&
         (!wants_body(binding) || !variant.object->first_gap(wanted(variant)));
}

Task<Result<Reply>> Lookup::serve(Variant variant) {
  const auto gap =
      wants_body(*variant.binding) ? variant.object->first_gap(wanted(variant)) : std::nullopt;
  if (!gap) {
    core_.hasher.offer(request_->name, variant);
    co_return reply_with(variant, true, nullptr);
  }
  if (reply_.hop.outcome == Outcome::kHit || reply_.hop.outcome == Outcome::kRevalidated) {
    reply_.hop.outcome = Outcome::kPartial;
  }
  const Subject subject{request_, entry_, variant};
  std::unique_ptr<Follower> follower = core_.fills.join(subject, *gap);
  if (follower) {
    reply_.hop.collapsed = true;
  } else if (avoid_gaps_ || !variant.binding->ranged || request_->demands.only_if_cached) {
    must_fetch_ = true;
    co_return kStartAgain;
  }
  // The reply waits for upstream's answer about the gap: once its head is out, it is too late to
  // learn that the file has been replaced.
  const Millis patience = request_->relayed ? kRelayPatience : Wakeup::kForever;
  for (bool connected = false, alone = false; !connected; alone = true) {
    if (!follower || alone) {
      const Status admitted = co_await core_.admission.wait();
      if (!admitted) co_return admitted.error();
      follower = core_.fills.join_or_start(subject, *gap, alone);
    }
    connected = co_await follower->wait_until_connected(patience);
  }
  if (auto failure = follower->failure_before(gap->begin)) {
    if (follower->failure_predates_it() && !std::exchange(tried_again_, true))
      co_return kStartAgain;
    avoid_gaps_ = true;
    if (!follower->rebuffed()) co_return *std::move(failure);
    must_fetch_ = true;
    co_return kStartAgain;
  }
  if (reply_.upstream.empty()) reply_.upstream = follower->hops();
  co_return reply_with(variant, true, std::move(follower));
}

Request Lookup::question(const Variant& held, bool conditional) const {
  Request question = *request_;
  question.content_id.clear();
  // With nothing of its own to offer, a parent passes on what its child holds.
  if (conditional) question.known = held.binding;
  if (!conditional && (held || !request_->content_id.empty())) question.known = nullptr;
  if (const Time since = confirm_since(); since != Time()) {
    const Millis within = std::max(now() - std::min(since, now()), 0ms);
    question.demands.checked_within =
        std::min(question.demands.checked_within.value_or(within), within);
  }
  return question;
}

void Lookup::note(Answer& answer) {
  reply_.upstream = std::move(answer.hops);
  reply_.stale = answer.stale;
  reply_.hop.collapsed = false;
  reply_.hop.upstream_status = answer.unchanged ? 304 : answer.binding.status;
  reply_.personal = {};
  for (const Header& field : answer.binding.headers) {
    if (iequals(field.name, "Set-Cookie")) reply_.personal.add(field.name, field.value);
  }
  answer.binding.headers.erase("Set-Cookie");
}

Task<Result<Reply>> Lookup::consult_upstream(Variant held, bool conditional, bool leading) {
  Leadership leadership(leading ? entry_.get() : nullptr);
  const store::Lease lease = held ? store::Lease(held.object) : store::Lease();
  const uint64_t generation = entry_->generation();
  Status admitted;
  if (!conditional) admitted = co_await core_.admission.wait();
  Result<Answer> answer = admitted ? Error() : admitted.error();
  Request asked = question(held, conditional);
  if (admitted) answer = co_await core_.ask(std::move(asked));

  const std::optional<Error> outage = outage_in(answer);
  // A parent's stale copy may be older than this node's.
  const bool older = answer && answer->stale && held && !answer->unchanged &&
                     answer->binding.checked < held.binding->checked;
  if (outage) leadership.finish(outage);
  if ((outage || older) && can_serve_stale(held)) {
    if (outage) log::debug("serving {} stale: {}", redacted(request_->name), outage->message);
    if (answer) reply_.hop.upstream_status = answer->binding.status;
    co_return stale_reply(held);
  }
  if (!answer) co_return answer.error();
  note(*answer);
  if (!answer->unchanged || !conditional) co_return serve_answer(*answer, held, generation);

  reply_.hop.outcome = answer->stale ? Outcome::kStale : Outcome::kRevalidated;
  if (!answer->binding.size) answer->binding.size = held.object->size();
  Variant renewed =
      held.object->retired() ? Variant() : core_.adopt(*entry_, *answer, held.object, generation);
  if (!renewed) {
    if (answer->binding.uncacheable == Outcome::kPrivate ||
        (answer->binding.uncacheable == Outcome::kNoStore && !request_->demands.no_store)) {
      entry_->unbind(*held.object);
    }
    renewed = {std::make_shared<const Binding>(std::move(answer->binding)), held.object, true};
  }
  leadership.finish(std::nullopt);
  co_return co_await serve(std::move(renewed));
}

Result<Reply> Lookup::serve_answer(Answer& answer, const Variant& held, uint64_t generation) {
  if (answer.unchanged) return pass_through(answer);  // about the child's copy, not this node's
  const Binding& binding = answer.binding;
  // An error page that may be cached must not cost the file.
  if (held && held.binding->status == 200 && is_outage(binding.status) && !binding.uncacheable) {
    answer.binding.uncacheable = Outcome::kStatus;
  }
  // Content that is already here under another name need not cross the link again.
  store::ObjectPtr twin;
  if (const NameRef known = binding.digest.empty() ? nullptr : core_.names.cached(binding.digest)) {
    const Variant copy = known->newest();
    if (copy && copy.hashed && binding.shareable && copy.object->size() == binding.size)
      twin = copy.object;
  }
  if (twin && !(held && held.object == twin)) core_.store.share(*twin);
  const Variant bound = core_.adopt(*entry_, answer, twin, generation);
  if (!bound) {
    if (binding.uncacheable && binding.status < 400 && !request_->demands.no_store) {
      entry_->note_unshared(has_credentials(request_->headers));
    }
    // Nothing tells whether an index that is not kept has changed.
    if (core_.options.guard_repositories && (binding.status == 200 || binding.status == 304)) {
      core_.repositories.changed(request_->name);
    }
    const bool about_the_file =
        binding.status < 400 || binding.status == 404 || binding.status == 410;
    const bool outdated =
        held && !(request_->demands.no_store && held.binding->same_content(binding));
    if (outdated && about_the_file && !has_credentials(request_->headers)) {
      entry_->unbind(*held.object);
    }
    return pass_through(answer);
  }
  reply_.hop.stored = true;
  const Subject subject{request_, entry_, bound};
  const ByteRange range = wanted(bound);
  const auto gap = bound.object->first_gap(wants_body(binding) ? range : answer.range);
  std::unique_ptr<Follower> follower = gap ? core_.fills.join(subject, *gap) : nullptr;
  if (gap && !follower && answer.body) follower = core_.fills.adopt(subject, answer, range.begin);
  if (!gap) core_.hasher.offer(request_->name, bound);
  return reply_with(bound, true, std::move(follower));
}

Reply Lookup::pass_through(Answer& answer) {
  if (answer.binding.uncacheable) reply_.hop.outcome = *answer.binding.uncacheable;
  if (answer.unchanged) reply_.hop.outcome = Outcome::kRevalidated;
  auto binding = std::make_shared<const Binding>(std::move(answer.binding));
  const Variant variant{binding, store::Object::unstored(binding->size), true};
  std::unique_ptr<Follower> follower;
  if (answer.body && wants_body(*binding)) {
    follower = core_.fills.adopt({request_, nullptr, variant}, answer, wanted(variant).begin);
  }
  return reply_with(variant, false, std::move(follower));
}

Reply Lookup::stale_reply(const Variant& variant) {
  reply_.stale = true;
  reply_.hop.outcome = Outcome::kStale;
  return reply_with(variant, true, nullptr);
}

Reply Lookup::reply_with(const Variant& variant, bool stored, std::unique_ptr<Follower> follower) {
  const Binding& binding = *variant.binding;
  reply_.binding = variant.binding;
  reply_.size = variant.object->size();
  if (stored) reply_.object = variant.object;
  reply_.unchanged =
      request_->content_id.empty() && request_->known && request_->known->same_content(binding);
  reply_.hop.ttl = binding.expires - now();
  if (reply_.stale && reply_.hop.outcome == Outcome::kHit) reply_.hop.outcome = Outcome::kStale;
  if (reply_.hop.collapsed) core_.accounting.count(Event::kCollapsed);
  if (wants_body(binding)) {
    reply_.body =
        std::make_unique<Reader>(core_, Subject{request_, stored ? entry_ : nullptr, variant},
                                 reply_.extent(request_->range), std::move(follower));
  }
  return std::move(reply_);
}

Task<void> Lookup::refresh(Core& core, std::shared_ptr<const Request> request, NameRef entry,
                           Variant held) {
  auto background = std::make_shared<Request>(*request);
  background->known = nullptr;
  background->demands.max_age =
      std::chrono::duration_cast<Millis>(held.binding->expires - held.binding->born);
  Lookup lookup(core, std::move(background));
  lookup.entry_ = std::move(entry);
  const bool conditional = held.binding->has_validator;
  (void)co_await lookup.consult_upstream(std::move(held), conditional, true);
}

Task<Result<Reply>> Lookup::forward() {
  const Status admitted = co_await core_.admission.wait();
  if (!admitted) co_return admitted.error();
  Request asked = *request_;
  Result<Answer> answer = co_await core_.ask(std::move(asked));
  if (!answer) co_return answer.error();
  note(*answer);
  answer->binding.uncacheable = Outcome::kMethod;
  const auto url = Url::parse(request_->name);
  const bool safe = request_->method == "OPTIONS" || request_->method == "TRACE";
  if (!safe && url && answer->binding.status < 400) {
    entry_->invalidate();
    // RFC 9111, section 4.4.
    for (const char* field : {"Location", "Content-Location"}) {
      const std::string* reference = answer->binding.headers.find(field);
      const Result<Url> target = reference ? url->resolve(*reference) : Result<Url>();
      if (!target || target->origin() != url->origin()) continue;
      std::string name = target->str();
      core_.options.mirrors.to_primary(name);
      const NameRef other = co_await core_.names.load(name);
      other->invalidate();
    }
  }
  co_return pass_through(*answer);
}

}  // namespace tiercache
