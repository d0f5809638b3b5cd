// Reads bencoding (BEP 3) in place.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string_view>

namespace tiercache {

// A view of one well-formed value, or of none. Asking for the wrong type gives nothing.
class Bencoded {
 public:
  Bencoded() = default;
  // The value at the start of `text`; none if it is malformed or nested too deeply.
  static Bencoded parse(std::string_view text);

  explicit operator bool() const { return !raw_.empty(); }
  std::string_view raw() const { return raw_; }
  bool is_dictionary() const { return raw_.starts_with('d'); }

  // Absent for negative numbers too.
  std::optional<uint64_t> number() const;
  std::string_view text() const;
  Bencoded operator[](std::string_view key) const;
  // Visits the members of a dictionary, or those of a list with empty keys.
  void each(const std::function<void(std::string_view key, Bencoded value)>& visit) const;

 private:
  explicit Bencoded(std::string_view raw) : raw_(raw) {}

  std::string_view raw_;
};

}  // namespace tiercache
