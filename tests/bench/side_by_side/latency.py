"""Small hits at a steady rate, while cold files push older ones out of a full cache."""

from __future__ import annotations

import dataclasses
import statistics
from concurrent.futures import ThreadPoolExecutor

from harness import MIB

from .caches import CACHE_CPU, CLIENT_CPU, Server, Setup, running
from .load import Load, Measured, drive
from .report import Choice, print_heading, print_row

# The default policy may refuse cold files once it is full. LRU writes and evicts for each.
CACHES = ["tiercache", "tiercache-lru", "nginx", "nginx-slice", "varnish", "squid", "ats"]
CAPACITY = 256 * MIB
SECONDS = 5
SMALL = Load("small", 200, 4096, 32, rate=2000)
OLD = Load("old", 16, 16 * MIB, 4)
COLD = Load("cold", 6 * SECONDS, 16 * MIB, 4, rate=6)


def measure(name: str, origin: Server) -> Measured:
    with running(name, Setup(origin, CAPACITY, cpu=CACHE_CPU)) as server:
        drive(server.port, OLD)
        for _ in range(3):
            drive(server.port, dataclasses.replace(SMALL, rate=0))
        with ThreadPoolExecutor() as pool:
            fills = pool.submit(drive, server.port, COLD)
            hits = drive(server.port, SMALL, SECONDS)
        return dataclasses.replace(hits, bytes_per_second=fills.result().bytes_per_second)


def run(choice: Choice) -> None:
    found: dict[str, list[Measured]] = {name: [] for name in choice.among(CACHES)}
    with running("origin", Setup(cpu=CLIENT_CPU)) as origin:
        for load in (SMALL, OLD, COLD):
            origin.publish(load.prefix, load.count, load.size)
        for name in [*found] * choice.rounds:
            found[name].append(measure(name, origin))
    print_heading("2,000 hits of 4 KiB a second on one core, beside fills of 100 MB/s",
                  "cache", "median, ms", "p99, ms", "fills, MB/s")
    for name, rounds in found.items():
        median = statistics.median(one.median_latency for one in rounds)
        p99 = statistics.median(one.p99_latency for one in rounds)
        fills = statistics.median(one.bytes_per_second for one in rounds)
        print_row(name, f"{median * 1e3:.2f}", f"{p99 * 1e3:.2f}", f"{fills / 1e6:.0f}")
