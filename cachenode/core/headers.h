// Named values that travel with requests and bindings, in HTTP's manner.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace tiercache {

struct Header {
  std::string name;
  std::string value;
};

// In order, with repeats. Names match in any letter case.
class Headers {
 public:
  void add(std::string_view name, std::string_view value);
  void reserve(size_t count) { fields_.reserve(count); }
  void set(std::string_view name, std::string_view value);
  void erase(std::string_view name);
  template <typename Predicate>
  void erase_if(Predicate predicate) {
    std::erase_if(fields_, predicate);
  }

  // The first value, or null.
  const std::string* find(std::string_view name) const;
  bool has(std::string_view name) const { return find(name) != nullptr; }
  // The first value, or "".
  std::string_view get(std::string_view name) const;
  // All values, joined by commas.
  std::optional<std::string> joined(std::string_view name) const;

  bool empty() const { return fields_.empty(); }
  auto begin() const { return fields_.begin(); }
  auto end() const { return fields_.end(); }

 private:
  std::vector<Header> fields_;
};

// Whether `text` is a token: a valid header name or method.
bool is_token(std::string_view text);
// Whether a header can be written into a message without changing its structure.
bool is_well_formed(std::string_view name, std::string_view value);
// Removes what concerns one connection only (RFC 9110, section 7.6.1), and Content-Length.
void remove_hop_by_hop(Headers& headers);
// Authorization, Cookie, and the many private headers for tokens and keys.
bool is_credential(std::string_view name);
bool has_credentials(const Headers& headers);

}  // namespace tiercache
