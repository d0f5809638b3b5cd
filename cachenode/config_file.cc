#include <toml++/toml.h>

#include <algorithm>

#include "cachenode/config.h"
#include "common/text.h"
#include "common/text_file.h"
#include "common/units.h"

namespace tiercache {
namespace {

std::optional<std::string> text_of(const toml::node& node) {
  if (const auto* text = node.as_string()) return text->get();
  if (const auto* number = node.as_integer()) return std::to_string(number->get());
  if (const auto* number = node.as_floating_point()) return std::to_string(number->get());
  if (const auto* on = node.as_boolean()) return on->get() ? "on" : "off";
  return std::nullopt;
}

// A list is an array, a single value, or a table whose entries stand for "KEY=VALUE".
Result<std::vector<std::string>> values_of(const toml::node& node, const KeyHelp& key) {
  std::vector<std::optional<std::string>> texts;
  if (key.is_list && node.is_array()) {
    for (const toml::node& element : *node.as_array()) texts.push_back(text_of(element));
  } else if (key.is_list && node.is_table()) {
    for (const auto& [name, element] : *node.as_table()) {
      const auto text = text_of(element);
      texts.push_back(text ? std::optional(std::string(name.str()) + "=" + *text) : text);
    }
  } else {
    texts.push_back(text_of(node));
  }
  std::vector<std::string> values;
  for (auto& text : texts) {
    if (!text)
      return invalid(key.is_list ? "expected a list of " + key.value_name
                                 : "expected one value: " + key.value_name);
    values.push_back(*std::move(text));
  }
  return values;
}

}  // namespace

Result<GivenKeys> read_config_file(const std::string& path, const std::vector<KeyHelp>& keys) {
  const auto text = read_text_file(path, kMiB);
  if (!text) return text.error();
  const auto place = [&](const toml::source_region& source) {
    return printable(path) + ":" + std::to_string(source.begin.line);
  };
  toml::table table;
  try {
    table = toml::parse(*text);
  } catch (const toml::parse_error& error) {
    return invalid(place(error.source()) + ": " + printable(error.description()) +
                   " (TOML: text goes in double quotes, in UTF-8)");
  }
  std::vector<std::string> names;
  for (const KeyHelp& key : keys) names.push_back(key.name);
  GivenKeys given;
  for (const auto& [written, node] : table) {
    std::string name = to_lower(written.str());
    std::replace(name.begin(), name.end(), '_', '-');
    const auto known = std::find(names.begin(), names.end(), name);
    if (known == names.end()) {
      const std::string nearest = nearest_word(name, names);
      return invalid(place(written.source()) + ": unknown key " + quoted(written.str()) +
                     (nearest.empty() ? "" : "; did you mean " + nearest + "?"));
    }
    const std::string where = place(written.source()) + ": " + name;
    auto values = values_of(node, keys[known - names.begin()]);
    if (!values) return invalid(where + ": " + values.error().message);
    if (!given.emplace(name, Given{*std::move(values), where}).second)
      return invalid(where + ": it is set twice");
  }
  return given;
}

}  // namespace tiercache
