// The constructors behind make(). docs/policies.md describes each policy.
#pragma once

#include <memory>

#include "cachenode/policy/policy.h"

namespace tiercache::policy {

std::unique_ptr<Policy> make_adaptive(const Options& options);
std::unique_ptr<Policy> make_partial(const Options& options);

// Has `for_files` rank each stored range, under part_key(object, start), in place of each file.
std::unique_ptr<Policy> by_range(const Options& options, std::unique_ptr<Policy> for_files);

// replicas.cc
std::unique_ptr<Policy> make_crb(const Options& options);
std::unique_ptr<Policy> make_mrb(const Options& options);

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
