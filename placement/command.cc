#include "placement/command.h"

#include <fmt/core.h>

#include <charconv>

#include "common/text.h"
#include "common/units.h"

namespace tiercache::plan {
namespace {

template <typename T>
Status assign(T& value, const Result<T>& parsed) {
  if (!parsed) return parsed.error();
  value = *parsed;
  return {};
}

}  // namespace

Result<double> parse_number_between(std::string_view text, double least, double most) {
  std::string_view digits = trim(text);
  const bool percent = digits.ends_with('%');
  if (percent) digits.remove_suffix(1);
  double number = 0;
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), number);
  if (percent) number /= 100;
  if (error == std::errc() && end == digits.end() && number >= least && number <= most) {
    return number;
  }
  return invalid(fmt::format("{} is not a number from {} to {}", quoted(text), least, most));
}

Command::Option& Command::option(std::string name, std::string value_name, std::string help,
                                 Take take) {
  return options.emplace_back(
      Option{std::move(name), std::move(value_name), std::move(help), std::move(take)});
}

Command::Option& Command::flag(std::string name, bool& value, std::string help) {
  return option(std::move(name), "", std::move(help), [&value](const std::string&) {
    value = true;
    return Status{};
  });
}

Command::Option& Command::text(std::string name, std::string value_name, std::string& value,
                               std::string help) {
  return option(std::move(name), std::move(value_name), std::move(help),
                [&value](const std::string& given) { return assign<std::string>(value, given); });
}

Command::Option& Command::texts(std::string name, std::string value_name,
                                std::vector<std::string>& values, std::string help) {
  Option& added = option(std::move(name), std::move(value_name), std::move(help),
                         [&values](const std::string& given) {
                           values.push_back(given);
                           return Status{};
                         });
  added.repeats = true;
  return added;
}

Command::Option& Command::size(std::string name, uint64_t& value, std::string help) {
  return option(std::move(name), "SIZE", std::move(help),
                [&value](const std::string& given) { return assign(value, parse_size(given)); });
}

Command::Option& Command::integer(std::string name, uint64_t& value, uint64_t least, uint64_t most,
                                  std::string help) {
  return option(std::move(name), "N", std::move(help),
                [&value, least, most](const std::string& given) -> Status {
                  const auto number = parse_unsigned(trim(given));
                  if (!number || *number < least || *number > most) {
                    return invalid(fmt::format("{} is not a whole number from {} to {}",
                                               quoted(given), least, most));
                  }
                  value = *number;
                  return {};
                });
}

Command::Option& Command::number(std::string name, double& value, double least, double most,
                                 std::string help) {
  return option(std::move(name), "X", std::move(help),
                [&value, least, most](const std::string& given) {
                  return assign(value, parse_number_between(given, least, most));
                });
}

Command::Option& Command::one_of(std::string name, std::vector<std::string> words, std::string help,
                                 std::function<void(size_t)> take) {
  std::string all;
  for (const std::string& word : words) all += (all.empty() ? "" : "|") + word;
  return option(std::move(name), all, std::move(help),
                [all, words = std::move(words), take = std::move(take)](const std::string& given) {
                  for (size_t i = 0; i < words.size(); ++i) {
                    if (!iequals(words[i], given)) continue;
                    take(i);
                    return Status{};
                  }
                  return Status(invalid(quoted(given) + " is not one of " + all));
                });
}

}  // namespace tiercache::plan
