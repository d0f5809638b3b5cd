// The parts of the cache core, as they see each other. Front ends use cache.h.
#pragma once

#include "cachenode/core/accounting.h"
#include "cachenode/core/admission.h"
#include "cachenode/core/cache.h"
#include "cachenode/core/fill.h"
#include "cachenode/core/hasher.h"
#include "cachenode/core/names.h"
#include "cachenode/core/pacer.h"
#include "cachenode/core/repositories.h"

namespace tiercache {

struct Core {
  Core(Cache::Options options, store::Store& store, Upstream& upstream, DiskPool& disk,
       Accounting& accounting);

  // Asks upstream on behalf of `request`, as a node on its path.
  Task<Result<Answer>> ask(Request request);
  // One transfer's share of the memory for bytes that are on their way from upstream.
  uint64_t allowance() const;
  // Binds the answer's version to the name, unless it is not to be stored; then the result is
  // empty. `generation` is the entry's from before the question.
  Variant adopt(NameEntry& entry, const Answer& answer, store::ObjectPtr object,
                uint64_t generation);

  const Cache::Options options;
  store::Store& store;
  Upstream& upstream;
  DiskPool& disk;
  Accounting& accounting;
  Names names;
  Repositories repositories;
  Fills fills;
  Admission admission{*this};
  Hasher hasher;
  Pacer pacer;                       // of the bytes from upstream
  std::atomic<size_t> questions{0};  // that upstream has yet to answer
};

// A request that has passed through so many nodes counts as a loop.
inline constexpr size_t kLongestPath = 16;

// How long a child's request waits on another request's question to upstream. In a loop of nodes
// each could be waiting for the other; going alone then reveals the loop.
inline constexpr Millis kRelayPatience{8000};

}  // namespace tiercache
