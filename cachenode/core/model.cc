#include "cachenode/core/model.h"

#include "common/hash.h"
#include "common/text.h"

namespace tiercache {

Selector Selector::of(std::string_view name, const Headers& headers) {
  Selector selector{to_lower(name), headers.joined(name)};
  if (!selector.value) return selector;
  if (is_credential(name)) {
    selector.value = to_hex(sha256(*selector.value));
  } else if (selector.value->find('"') == std::string::npos) {
    std::string list;
    for (const auto member : split(*selector.value, ',')) list.append(member).append(",");
    selector.value = selector.name == "accept-language" ? to_lower(list) : list;
  }
  return selector;
}

Binding binding_for_content_id(const std::string& content_id, uint64_t size) {
  Binding binding;
  binding.version = content_id;
  if (content_id.starts_with("sha256:")) binding.digest = content_id;
  binding.size = size;
  binding.headers.add("Content-Type", "application/octet-stream");
  binding.headers.add("ETag", '"' + content_id + '"');
  binding.headers.add("Cache-Control", "public, max-age=31536000, immutable");
  binding.born = binding.checked = now();
  binding.expires = binding.born + std::chrono::years(100);
  binding.ranged = binding.has_validator = binding.shareable = true;
  return binding;
}

}  // namespace tiercache
