// The constructors behind make(). docs/policies.md describes each policy.
#pragma once

#include <memory>

#include "cachenode/policy/policy.h"

namespace tiercache::policy {

// queues.cc
std::unique_ptr<Policy> make_lru(const Options& options);
std::unique_ptr<Policy> make_fifo(const Options& options);
std::unique_ptr<Policy> make_mru(const Options& options);
std::unique_ptr<Policy> make_s3fifo(const Options& options);

// ranked.cc
std::unique_ptr<Policy> make_random(const Options& options);
std::unique_ptr<Policy> make_lfu(const Options& options);
std::unique_ptr<Policy> make_mins(const Options& options);
std::unique_ptr<Policy> make_maxs(const Options& options);
std::unique_ptr<Policy> make_gds(const Options& options);
std::unique_ptr<Policy> make_gdsp(const Options& options);
std::unique_ptr<Policy> make_minrs(const Options& options);
std::unique_ptr<Policy> make_lsb(const Options& options);
std::unique_ptr<Policy> make_lrsb(const Options& options);
std::unique_ptr<Policy> make_scaled(const Options& options);

}  // namespace tiercache::policy
