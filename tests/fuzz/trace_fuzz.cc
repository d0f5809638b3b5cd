// Any bytes are either refused, or yield requests that every policy can serve.
#include <cstdlib>

#include "placement/simulate/run.h"
#include "placement/trace/reader.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace tiercache;
  const auto reader =
      trace::read(table::Input::from_memory("fuzz", {reinterpret_cast<const char*>(data), size}),
                  trace::Events::kAll);
  static const std::vector<std::string> names = policy::names();
  const simulate::Survey unused;
  const auto run = *simulate::Run::make({names[size % names.size()], {}, {}, {{1 << 20}}}, unused);
  int budget = 100;
  for (trace::Request request; budget-- > 0 && reader->next(request);) {
    if (request.range.empty() || request.range.end > request.object_size ||
        request.sent > request.range.size()) {
      std::abort();
    }
    run->play({&request, 1});
  }
  if (const Status status = reader->status(); !status && status.error().message.empty())
    std::abort();
  return 0;
}
