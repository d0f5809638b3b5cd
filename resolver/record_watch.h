// Keeps the DNS records of one name and type current.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "resolver/dns.h"

namespace tiercache::resolver {

// Asks again whenever the answer expires, until it is destroyed. "No such name" is an answer;
// silence and server errors are not, and leave the last one in force. For the Dns thread only, but
// any thread may destroy it.
class RecordWatch : public std::enable_shared_from_this<RecordWatch> {
 public:
  // `on_update` runs after each attempt, and never from within this call.
  static std::shared_ptr<RecordWatch> start(Dns& dns, std::string name, RecordType type,
                                            std::function<void()> on_update);
  RecordWatch(Dns& dns, std::string name, RecordType type, std::function<void()> on_update)
      : dns_(dns), name_(std::move(name)), type_(type), on_update_(std::move(on_update)) {}

  // Whether the first attempt is over, or an earlier process's answer stands in for it.
  bool settled() const { return settled_; }
  const Answer& answer() const { return answer_; }
  // Why the last attempt failed; empty if it did not.
  const std::string& failure() const { return failure_; }

 private:
  void refresh_after(Millis delay);
  void refresh();
  void ask_next_name();
  void on_reply(Result<Answer> reply);
  void finish(Result<Answer> result);
  // Takes the answer of an earlier process, if there is one and DNS has yet to give any.
  bool recall();

  Dns& dns_;
  const std::string name_;
  const RecordType type_;
  const std::function<void()> on_update_;

  bool settled_ = false;
  Answer answer_;
  std::string answered_as_;  // the full name that has answer_'s records
  std::string failure_;
  Millis retry_delay_{};

  // The attempt under way.
  std::vector<std::string> names_to_ask_;
  Result<Answer> without_records_;  // its result, unless one of those names has records
};

}  // namespace tiercache::resolver
