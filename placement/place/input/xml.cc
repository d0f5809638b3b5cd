// GraphML, and SNDlib's XML format.
#include <algorithm>
#include <map>
#include <pugixml.hpp>

#include "common/text.h"
#include "placement/place/input/draft.h"

namespace tiercache::place {
namespace {

using Element = pugi::xml_node;

// Whatever its namespace prefix.
bool is(Element element, std::string_view name) {
  const std::string_view full = element.name();
  return full.substr(full.find(':') + 1) == name;
}

std::vector<Element> children(Element parent, std::string_view name) {
  std::vector<Element> found;
  for (Element child = parent.first_child(); child; child = child.next_sibling()) {
    if (is(child, name)) found.push_back(child);
  }
  return found;
}

Element child(Element parent, std::string_view name) {
  return parent.find_child([&](Element element) { return is(element, name); });
}

class XmlReader {
 public:
  XmlReader(std::string_view text, Draft& draft) : text_(text), draft_(draft) {}

  void read() {
    pugi::xml_document document;
    const pugi::xml_parse_result parsed =
        document.load_buffer(text_.data(), text_.size(), pugi::parse_default, pugi::encoding_utf8);
    if (!parsed) {
      return draft_.fail(line_at(parsed.offset),
                         "not well-formed XML: " + to_lower(parsed.description()));
    }
    const Element root = document.document_element();
    if (is(root, "graphml")) {
      read_graphml(root);
    } else if (is(root, "network")) {
      read_sndlib(root);
    } else {
      draft_.fail(line_of(root), "XML that starts with " + quoted(root.name()) +
                                     " is neither GraphML nor an SNDlib network");
    }
  }

 private:
  size_t line_at(ptrdiff_t offset) {
    if (line_starts_.empty()) {
      for (size_t at = 0; at != std::string_view::npos; at = text_.find('\n', at + 1)) {
        line_starts_.push_back(static_cast<ptrdiff_t>(at));
      }
    }
    return static_cast<size_t>(std::upper_bound(line_starts_.begin(), line_starts_.end(), offset) -
                               line_starts_.begin());
  }
  size_t line_of(Element element) { return line_at(element.offset_debug()); }

  void read_graphml(Element root) {
    for (const Element key : children(root, "key")) {
      attributes_[key.attribute("id").value()] = key.attribute("attr.name").value();
      if (child(key, "default")) keys_with_defaults_.push_back(key);
    }
    // A node may hold a graph of its own, as a group does in an editor.
    for (std::vector<Element> graphs{child(root, "graph")}; !graphs.empty();) {
      const Element graph = graphs.back();
      graphs.pop_back();
      for (const Element element : children(graph, "node")) {
        read_node(element);
        if (const Element inner = child(element, "graph")) graphs.push_back(inner);
      }
      const bool directed = iequals(graph.attribute("edgedefault").value(), "directed");
      for (const Element element : children(graph, "edge")) {
        Draft::Edge edge{.from = element.attribute("source").value(),
                         .to = element.attribute("target").value(),
                         .one_way = element.attribute("directed").as_bool(directed),
                         .line = line_of(element)};
        read_data(element, "edge", edge);
        draft_.add_edge(std::move(edge));
      }
    }
  }

  void read_node(Element element) {
    Node node{.id = element.attribute("id").value()};
    read_data(element, "node", node);
    // yEd keeps the label and the position in its own markup.
    for (const Element data : children(element, "data")) {
      const Element geometry = child(data.first_child(), "Geometry");
      if (!geometry) continue;
      if (node.name.empty()) node.name = child(data.first_child(), "NodeLabel").child_value();
      if (node.position) continue;
      for (const char* axis : {"x", "y"})
        draft_.set(node, axis, geometry.attribute(axis).value(), 0);
      if (node.position) node.position->y = -node.position->y;
    }
    draft_.add_node(std::move(node), line_of(element));
  }

  template <typename Item>
  void read_data(Element element, std::string_view kind, Item& item) {
    for (const Element key : keys_with_defaults_) {
      const std::string_view domain = key.attribute("for").as_string("all");
      if (domain != kind && domain != "all") continue;
      draft_.set(item, key.attribute("attr.name").value(), child(key, "default").child_value(),
                 line_of(key));
    }
    for (const Element data : children(element, "data")) {
      const char* key = data.attribute("key").value();
      const auto declared = attributes_.find(key);
      draft_.set(item, declared == attributes_.end() ? key : declared->second, data.child_value(),
                 line_of(data));
    }
  }

  void read_sndlib(Element root) {
    draft_.demand.unit = clean_name(child(child(root, "meta"), "unit").child_value());
    const Element structure = child(root, "networkStructure");
    for (const Element element : children(child(structure, "nodes"), "node")) {
      Node node{.id = element.attribute("id").value()};
      for (const char* axis : {"x", "y"}) {
        draft_.set(node, axis, child(child(element, "coordinates"), axis).child_value(), 0);
      }
      draft_.add_node(std::move(node), line_of(element));
    }
    for (const Element element : children(child(structure, "links"), "link")) {
      Draft::Edge edge{.from = child(element, "source").child_value(),
                       .to = child(element, "target").child_value(),
                       .line = line_of(element)};
      draft_.set(edge, "weight", child(element, "routingCost").child_value(), edge.line);
      draft_.add_edge(std::move(edge));
    }
    settle_routing_costs(draft_);
    for (const Element element : children(child(root, "demands"), "demand")) {
      const size_t line = line_of(element);
      draft_.demand.flows.push_back(
          {clean_name(child(element, "source").child_value()),
           clean_name(child(element, "target").child_value()),
           draft_.number("demand", child(element, "demandValue").child_value(), line), line});
    }
  }

  std::string_view text_;
  Draft& draft_;
  std::vector<ptrdiff_t> line_starts_;
  std::map<std::string_view, const char*> attributes_;  // by the ID of their GraphML key
  std::vector<Element> keys_with_defaults_;
};

}  // namespace

void read_xml(std::string_view text, Draft& draft) { XmlReader(text, draft).read(); }

std::string decode_entities(std::string_view text) {
  if (text.find('&') == std::string_view::npos) return std::string(text);
  std::string markup = "<a b=\"" + std::string(text) + "\"/>";
  pugi::xml_document document;
  if (!document.load_buffer_inplace(markup.data(), markup.size())) return std::string(text);
  return document.first_child().first_attribute().value();
}

}  // namespace tiercache::place
