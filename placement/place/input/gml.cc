// GML is a list of keys, each followed by a number, a "string" or a [ list ].
#include <algorithm>
#include <utility>

#include "common/text.h"
#include "placement/place/input/draft.h"

namespace tiercache::place {
namespace {

class GmlReader {
 public:
  GmlReader(std::string_view text, Draft& draft) : rest_(text), draft_(draft) {}

  void read_file() {
    bool found = false;
    while (const auto key = next_key(/*in_list=*/false)) {
      const Token value = next_value();
      if (!value.is('[')) continue;
      if (iequals(*key, "graph") && !std::exchange(found, true)) {
        read_graph();
      } else {
        skip_list();
      }
    }
  }

 private:
  struct Token {
    std::string_view text;
    bool in_quotes = false;

    bool is(char bracket) const { return !in_quotes && text == std::string_view(&bracket, 1); }
    bool at_end() const { return !in_quotes && text.empty(); }
  };

  std::string_view take(size_t count) {
    const std::string_view taken = rest_.substr(0, count);
    line_ += static_cast<size_t>(std::count(taken.begin(), taken.end(), '\n'));
    rest_.remove_prefix(taken.size());
    return taken;
  }

  Token next_token() {
    take(rest_.find_first_not_of(" \t\n"));
    while (rest_.starts_with('#')) {
      take(rest_.find('\n'));
      take(rest_.find_first_not_of(" \t\n"));
    }
    if (rest_.empty() || draft_.failed()) return {};
    if (!rest_.starts_with('"'))
      return {take(std::max<size_t>(rest_.find_first_of(" \t\n[]\""), 1))};
    const size_t close = rest_.find('"', 1);
    if (close == std::string_view::npos) {
      draft_.fail(line_, "a quotation mark is never closed");
      return {};
    }
    return {take(close + 1).substr(1, close - 1), true};
  }

  // Absent at the end of the list or file.
  std::optional<std::string_view> next_key(bool in_list) {
    const Token key = next_token();
    if (in_list ? key.is(']') : key.at_end()) return std::nullopt;
    if (key.at_end()) draft_.fail(line_, "the file ends inside a list; a ] is missing");
    if (key.in_quotes || key.is('[') || key.is(']')) {
      draft_.fail(line_, "expected a key, not " + quoted(key.text));
    }
    return draft_.failed() ? std::nullopt : std::optional(key.text);
  }

  Token next_value() {
    const Token value = next_token();
    if (value.at_end() || value.is(']')) draft_.fail(line_, "a key has no value");
    return value;
  }

  void skip_list() {
    for (size_t depth = 1; depth > 0 && !draft_.failed();) {
      if (!next_key(true)) {
        --depth;
      } else if (next_value().is('[')) {
        ++depth;
      }
    }
  }

  void read_graph() {
    bool directed = false;
    while (const auto key = next_key(true)) {
      const Token value = next_value();
      if (!value.is('[')) {
        if (iequals(*key, "directed")) directed = value.text == "1";
      } else if (iequals(*key, "node")) {
        read_node();
      } else if (iequals(*key, "edge")) {
        read_edge();
      } else {
        skip_list();
      }
    }
    for (Draft::Edge& edge : draft_.edges) edge.one_way = directed;
  }

  void read_node() {
    Node node;
    const size_t line = line_;
    while (const auto key = next_key(true)) {
      const Token value = next_value();
      if (value.is('[') && iequals(*key, "graphics") && !node.position) {
        read_drawing(node);
      } else if (value.is('[')) {
        skip_list();
      } else if (iequals(*key, "id")) {
        node.id = value.text;
      } else {
        draft_.set(node, *key, decode_entities(clean_name(value.text)), line_);
      }
    }
    draft_.add_node(std::move(node), line);
  }

  // Where an editor drew the node.
  void read_drawing(Node& node) {
    while (const auto key = next_key(true)) {
      const Token value = next_value();
      if (value.is('[')) skip_list();
      if (*key == "x" || *key == "y") draft_.set(node, *key, value.text, line_);
    }
    if (node.position) node.position->y = -node.position->y;
  }

  void read_edge() {
    Draft::Edge edge{.line = line_};
    while (const auto key = next_key(true)) {
      const Token value = next_value();
      if (value.is('[')) {
        skip_list();
      } else if (iequals(*key, "source")) {
        edge.from = value.text;
      } else if (iequals(*key, "target")) {
        edge.to = value.text;
      } else {
        draft_.set(edge, *key, value.text, line_);
      }
    }
    draft_.add_edge(std::move(edge));
  }

  std::string_view rest_;
  Draft& draft_;
  size_t line_ = 1;
};

}  // namespace

void read_gml(std::string_view text, Draft& draft) { GmlReader(text, draft).read_file(); }

}  // namespace tiercache::place
