#include "resolver/record_watch.h"

#include <algorithm>

namespace tiercache::resolver {
namespace {

using std::chrono::seconds;

constexpr Millis kShortestTtl = seconds(1);
constexpr Millis kLongestTtl = seconds(3600);
// Zones give absence a long life, but an operator who adds the first record expects it to be used.
constexpr Millis kLongestAbsence = seconds(60);
constexpr uint32_t kUnstatedAbsenceSeconds = 5;
constexpr Millis kPatienceBeforeRecall{500};
constexpr Millis kFirstRetry{500};
constexpr Millis kLongestRetry = seconds(10);

Millis lifetime(const Answer& answer) {
  return std::clamp<Millis>(seconds(answer.ttl_seconds.value_or(kUnstatedAbsenceSeconds)),
                            kShortestTtl, answer.empty() ? kLongestAbsence : kLongestTtl);
}

}  // namespace

std::shared_ptr<RecordWatch> RecordWatch::start(Dns& dns, std::string name, RecordType type,
                                                std::function<void()> on_update) {
  auto watch = std::make_shared<RecordWatch>(dns, std::move(name), type, std::move(on_update));
  watch->refresh_after({});
  dns.run_after(kPatienceBeforeRecall, [weak = watch->weak_from_this()] {
    if (const auto self = weak.lock(); self && self->recall()) self->on_update_();
  });
  return watch;
}

bool RecordWatch::recall() {
  auto earlier = settled_ ? std::nullopt : dns_.notebook().recall(name_, type_);
  // That a host lacks one kind of address is worth recalling: the other kind need not wait.
  if (!earlier || (earlier->empty() && type_ == RecordType::kSrv)) return false;
  answer_ = *std::move(earlier);
  failure_ = "no DNS server has answered yet";
  settled_ = true;
  return true;
}

void RecordWatch::refresh_after(Millis delay) {
  dns_.run_after(delay, [weak = weak_from_this()] {
    if (const auto self = weak.lock()) self->refresh();
  });
}

void RecordWatch::refresh() {
  if (type_ != RecordType::kSrv) {
    if (auto listed = dns_.from_hosts_file(name_, type_)) return finish(*std::move(listed));
  }
  names_to_ask_ = dns_.search_names(name_);
  if (names_to_ask_.empty()) return finish(invalid("this machine has no DNS search domain"));
  without_records_ = Answer{};
  ask_next_name();
}

void RecordWatch::ask_next_name() {
  if (names_to_ask_.empty()) return finish(without_records_);
  dns_.query(names_to_ask_.front(), type_, [weak = weak_from_this()](Result<Answer> reply) {
    if (const auto self = weak.lock()) self->on_reply(std::move(reply));
  });
}

void RecordWatch::on_reply(Result<Answer> reply) {
  const std::string asked = std::move(names_to_ask_.front());
  names_to_ask_.erase(names_to_ask_.begin());
  if (reply && !reply->empty()) {
    answered_as_ = asked;
    return finish(std::move(reply));
  }
  // An outage must not move the name into a later search domain.
  if (!reply && (asked == answered_as_ || reply.error().fault == Fault::kTimeout)) {
    return finish(std::move(reply));
  }
  // Records that we hold go only when their own name denies them, whatever the other names say.
  if (asked == answered_as_ || (answered_as_.empty() && without_records_)) {
    without_records_ = std::move(reply);
  }
  ask_next_name();
}

void RecordWatch::finish(Result<Answer> result) {
  if (!result) recall();
  settled_ = true;
  if (result) {
    answer_ = *std::move(result);
    dns_.notebook().note(name_, type_, answer_);
    if (answer_.empty()) answered_as_.clear();
    failure_.clear();
    retry_delay_ = {};
    refresh_after(lifetime(answer_));
  } else {
    failure_ = result.error().message;
    retry_delay_ = std::clamp(2 * retry_delay_, kFirstRetry, kLongestRetry);
    refresh_after(retry_delay_);
  }
  on_update_();
}

}  // namespace tiercache::resolver
