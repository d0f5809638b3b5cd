#include "resolver/notebook.h"

#include <utility>

#include "common/text.h"

namespace tiercache::resolver {
namespace {

constexpr size_t kMostQuestions = 1024;

// A line is "TYPE:NAME RECORD...", and a record an address or "PRIORITY,WEIGHT,HOST:PORT".
std::string question_of(const std::string& name, RecordType type) {
  return std::to_string(static_cast<unsigned>(type)) + ":" + name;
}

std::string records_of(const Answer& answer) {
  std::string text;
  for (const IpAddress& address : answer.addresses) text += " " + address.str();
  for (const Service& service : answer.services) {
    if (service.target.host.find_first_of(" ,\n") != std::string::npos) continue;  // unusable
    text += " " + std::to_string(service.priority) + "," + std::to_string(service.weight) + "," +
            service.target.str();
  }
  return text;
}

}  // namespace

Notebook::Notebook(std::string_view text, std::function<void(const std::string&)> keep)
    : keep_(std::move(keep)) {
  for (const std::string_view line : split(text, '\n')) {
    const size_t space = std::min(line.find(' '), line.size());
    records_.emplace(line.substr(0, space), line.substr(space));
  }
}

void Notebook::note(const std::string& name, RecordType type, const Answer& answer) {
  if (!keep_) return;
  const std::string question = question_of(name, type);
  if (records_.size() >= kMostQuestions && !records_.contains(question)) {
    std::erase_if(records_, [&](const auto& entry) { return !noted_.contains(entry.first); });
    if (records_.size() >= kMostQuestions) return;
  }
  noted_.insert(question);
  const std::string records = records_of(answer);
  const auto [entry, added] = records_.try_emplace(question);
  if (std::exchange(entry->second, records) == records && !added) return;
  std::string text;
  for (const auto& [asked, found] : records_) text += asked + found + "\n";
  keep_(text);
}

std::optional<Answer> Notebook::recall(const std::string& name, RecordType type) const {
  const auto found = records_.find(question_of(name, type));
  if (found == records_.end()) return std::nullopt;
  Answer answer;
  for (const std::string_view record : split(found->second, ' ')) {
    const auto fields = split(record, ',');
    if (const auto address = IpAddress::parse(record)) {
      answer.addresses.push_back(*address);
    } else if (const auto target = HostPort::parse(fields.size() == 3 ? fields[2] : "")) {
      answer.services.push_back({static_cast<uint16_t>(parse_unsigned(fields[0]).value_or(0)),
                                 static_cast<uint16_t>(parse_unsigned(fields[1]).value_or(0)),
                                 *target});
    }
  }
  return answer;
}

}  // namespace tiercache::resolver
