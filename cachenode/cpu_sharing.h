// How the loops and the threads that write and hash share a CPU. Each call is about its own thread.
#pragma once

#include <chrono>

namespace tiercache {

// Since Linux 6.12, a thread that asks for short time slices interrupts others when it wakes. Its
// share of the CPU stays the same. Older kernels ignore it.
void prefer_short_slices();

// It gets a tenth of a CPU that a loop wants too. Less would starve it, since this cannot be
// undone.
void work_in_background();

// Lets a waiting thread have the CPU if its turn has come, which the kernel would notice only at
// its next tick. Unlike sched_yield() it forfeits nothing. Returns the CPU time that this one has
// used.
std::chrono::nanoseconds offer_cpu();

}  // namespace tiercache
