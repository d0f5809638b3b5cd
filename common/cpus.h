#pragma once

#include <sched.h>

namespace tiercache {

// How many CPUs the calling thread's affinity mask allows.
inline unsigned usable_cpus() {
  cpu_set_t cpus;
  return sched_getaffinity(0, sizeof cpus, &cpus) == 0 ? CPU_COUNT(&cpus) : 1;
}

}  // namespace tiercache
