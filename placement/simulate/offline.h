// The yardsticks that only a simulator can run, because they know the future or never evict.
#pragma once

#include <memory>

#include "cachenode/policy/policy.h"
#include "placement/simulate/survey.h"

namespace tiercache::simulate {

// For a cache of unlimited capacity.
std::unique_ptr<policy::Policy> make_infinite();

// Evicts what is needed last. `survey` must list the uses at the granularity in `options`, and
// `position` must be that of the request being served; both must outlive the policy.
std::unique_ptr<policy::Policy> make_belady(const policy::Options& options, const Survey& survey,
                                            const uint64_t& position);

// These keep a set chosen in advance, each member from its first request on: the bytes that are
// served most often, or the whole objects that are requested most often.
std::unique_ptr<policy::Policy> make_static_optimum(uint64_t capacity, const Survey& survey);
std::unique_ptr<policy::Policy> make_most_popular(uint64_t capacity, const Survey& survey);

}  // namespace tiercache::simulate
