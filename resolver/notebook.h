// The last DNS answers, in a form that outlives the process.
#pragma once

#include <functional>
#include <map>
#include <set>
#include <string>

#include "resolver/answer.h"

namespace tiercache::resolver {

// It lets a node that starts while DNS is down find its parents. Not thread-safe.
class Notebook {
 public:
  // `text` is what `keep` was last given. Without `keep` nothing is noted.
  Notebook(std::string_view text, std::function<void(const std::string&)> keep);

  void note(const std::string& name, RecordType type, const Answer& answer);
  std::optional<Answer> recall(const std::string& name, RecordType type) const;

 private:
  const std::function<void(const std::string&)> keep_;
  std::map<std::string, std::string> records_;  // by question
  std::set<std::string> noted_;                 // the questions that this process has asked
};

}  // namespace tiercache::resolver
